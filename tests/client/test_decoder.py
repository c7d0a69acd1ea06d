from dataclasses import fields, replace

import msgpack
import numpy as np
import pytest

from tests.client.published import frame, rows
from wasn.client.decoder import MessageDecoder
from wasn.wire.topics import SSTFT, STFT, TopicError, decode, encode


def parts_of(message, topic=STFT):
    return [bytes(part) for part in encode(topic, message)]


def test_each_frame_is_as_if_decoded_alone():
    frames = [frame(0), frame(1), replace(frame(2), time_ns=5), frame(3, rows("a", "b", valid=False)), frame(4)]
    frames += [frame(5, rows("a")), frame(6, stream="two"), replace(frame(7, stream="two"), hop=128)]
    decoder = MessageDecoder()
    for each in frames:
        for parts in (parts_of(each), parts_of(replace(each, padding=8), SSTFT)):
            got, expected = decoder.decode(parts), decode(parts)
            for field in fields(expected):
                assert np.array_equal(getattr(got, field.name), getattr(expected, field.name))


def test_a_header_that_repeats_all_but_its_counters_is_not_decoded_in_full():
    decoder = MessageDecoder()
    first = decoder.decode(parts_of(frame(0)))
    for seq in (1, 200, 70_000, 2**33):  # each takes more bytes than the last
        later = decoder.decode(parts_of(replace(frame(0), seq=seq, sample=-seq, time_ns=3 * seq)))
        assert (later.seq, later.sample, later.time_ns) == (seq, -seq, 3 * seq)
        assert later.channels is first.channels


@pytest.mark.parametrize("order", [("sample", "seq", "time_ns"), ("seq", "rate", "sample", "time_ns")])
def test_the_keys_of_a_header_may_come_in_any_order(order):
    decoder = MessageDecoder()
    decoder.decode(parts_of(frame(0)))
    for each in (frame(1), frame(2)):
        topic, packed, payload = parts_of(each)
        header = dict.fromkeys(("v", "stream", *order)) | msgpack.unpackb(packed)
        got = decoder.decode([topic, msgpack.packb(header), payload])
        assert (got.seq, got.sample, got.time_ns) == (each.seq, each.sample, each.time_ns)


@pytest.mark.parametrize("change", [{"seq": 1.0}, {"sample": "1"}, {"time_ns": None}, {"v": 2}, {"size": 512}])
def test_a_wrong_header_is_refused_after_a_right_one(change):
    decoder, (topic, packed, payload) = MessageDecoder(), parts_of(frame(0))
    decoder.decode([topic, packed, payload])
    with pytest.raises(TopicError):
        decoder.decode([topic, msgpack.packb(msgpack.unpackb(packed) | change), payload])
    with pytest.raises(TopicError):
        decoder.decode([topic, packed, payload[:-8]])
    assert decoder.decode(parts_of(frame(1))).seq == 1
