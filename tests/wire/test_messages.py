import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.wire import limits, messages
from wasn.wire.messages import Block, Echo, Goodbye, Hello, MessageError, Probe, Refusal, Stranger, Welcome

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)

counts = st.integers(0, messages.MAX_COUNT)
rates = st.integers(limits.MIN_RATE, limits.MAX_RATE)
words = st.text("abc<>\"'é", min_size=1, max_size=20)
spans = (
    st.lists(counts, unique=True, max_size=8).map(sorted).map(lambda at: tuple(zip(at[::2], at[1::2], strict=False)))
)
any_message = st.one_of(
    st.builds(Hello, st.just("küche-1"), counts, counts, rates, st.integers(0, 64), words, st.none() | words),
    st.builds(Block, counts, counts, counts, st.booleans(), st.booleans(), st.binary(max_size=64)),
    st.builds(Echo, counts, counts, counts),
    st.builds(Goodbye, words),
    st.builds(Welcome, counts, rates, spans),
    st.builds(Probe, counts, counts, spans, counts, counts, words, st.none() | words),
    st.just(messages.Watch()),
    st.builds(Refusal, words),
    st.just(Stranger()),
)
any_value = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=5,
)


@quick
@given(any_message)
def test_a_message_survives_the_wire(message):
    decoded = messages.decode(messages.encode(message))
    assert (type(decoded), decoded) == (type(message), message)


@quick
@given(any_message, st.data())
def test_any_value_in_any_field_is_refused_or_gives_a_well_formed_message(message, data):
    fields = msgpack.unpackb(messages.encode(message))
    fields[data.draw(st.integers(0, len(fields) - 1))] = data.draw(any_value)
    with contextlib.suppress(MessageError):
        decoded = messages.decode(msgpack.packb(fields))
        assert messages.decode(messages.encode(decoded)) == decoded
        assert all(0 <= value <= messages.MAX_COUNT for value in decoded if isinstance(value, int))
        assert all(value.isprintable() for value in decoded if isinstance(value, str))


@quick
@given(any_message, st.data())
def test_a_message_that_is_cut_short_is_refused(message, data):
    packed = messages.encode(message)
    with pytest.raises(MessageError):
        messages.decode(packed[: data.draw(st.integers(0, len(packed) - 1))])


@pytest.mark.parametrize(
    "data",
    [
        b"\x91" * 100_000,  # nested without end
        b"\xdd\xff\xff\xff\xff",  # an array of four billion
        b"\xc6\xff\xff\xff\xff",
        b"\xd6\xff\x00\x00\x00\x00",  # a timestamp
        msgpack.packb([1, 2, 1, -1, 1, False, False, b"1234"]),
        msgpack.packb([1, 2, 1, 1.0, 1, False, False, b"1234"]),
        msgpack.packb([1, 2, 1, 1, 1, False, False, bytes(limits.MAX_MESSAGE_BYTES)]),
        msgpack.packb([1, 1, "<b>", 1, 1, 16_000, 1, "", None]),
        msgpack.packb([1, 6, 1, 1, [[5, 9], [0, 3]]]),
        msgpack.packb([1, -1]),
    ],
    ids=range(10),
)
def test_malformed_messages_are_refused(data):
    with pytest.raises(MessageError):
        messages.decode(data)


def test_version_1_stays_readable():
    hello = bytes.fromhex("990101a16107 09cd3e8002a3555342c0")
    block = bytes.fromhex("98010209cf0000000100000000 05c2c3c4040000803f")
    assert messages.decode(hello) == Hello("a", 7, 9, 16_000, 2, "USB", None)
    assert messages.decode(block) == Block(9, 2**32, 5, False, True, np.float32(1).tobytes())


def test_appended_fields_are_ignored():
    assert messages.decode(msgpack.packb([1, 3, 10, 20, 30, "from a later release"])) == Echo(10, 20, 30)
    assert messages.decode(msgpack.packb([1, 3, 10, 20])) == Echo(10, 20, 0)


def test_another_version_is_named_but_its_refusal_is_understood():
    with pytest.raises(messages.VersionError, match="version 2"):
        messages.decode(msgpack.packb([2, 1, "anything"]))
    assert messages.decode(msgpack.packb([2, 0, "too old"])) == Refusal("too old")


def test_24_bits_are_kept_exactly():
    levels = np.random.default_rng(0).integers(-(2**23), 2**23, (500, 3)).T
    packed = messages.pack_samples((levels / 2**23).astype(np.float32))
    assert np.array_equal(messages.unpack_samples(packed, 3) * 2**23, levels)


def test_the_largest_block_fits_a_message():
    most = messages.MAX_COUNT
    block = Block(most, most, most, True, True, bytes(messages.MAX_SAMPLE_BYTES))
    assert messages.decode(messages.encode(block)) == block


@pytest.mark.parametrize(("size", "channels"), [(0, 1), (6, 1), (12, 2), (4, 0)])
def test_samples_must_fill_the_channels(size, channels):
    with pytest.raises(MessageError):
        messages.unpack_samples(bytes(size), channels)


def test_a_probe_from_a_fusion_that_sets_no_beat_is_read():
    assert messages.decode(msgpack.packb((1, 6, 5, 7, ((0, 4),), 32))) == Probe(5, 7, ((0, 4),), 32, 0)
