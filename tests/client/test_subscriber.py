import asyncio
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wasn
from tests.client.published import RATE, Publisher, audio, frame, rows
from wasn.client.reception import Reception
from wasn.errors import UsageError
from wasn.wire.gate import Gate
from wasn.wire.keys import Keyring
from wasn.wire.topics import STFT, TOPICS, encode

PATIENCE_S = 30


@pytest.fixture
def subscribe(publisher):
    made = []

    def subscribe(*topics, **options):
        made.append(wasn.Subscriber(publisher.endpoint, topics or "stft", timeout_s=PATIENCE_S, **options))
        publisher.await_subscription(*topics or ["stft"])
        return made[-1]

    yield subscribe
    for subscriber in made:
        subscriber.close()


def drift(*names):
    return wasn.Drift("one", 0, RATE, "a", tuple(wasn.NodeStatus(name, "locked") for name in names))


def test_each_topic_brings_its_type_and_nothing_else_arrives(publisher, subscribe):
    subscriber = subscribe("sstft", "delayed", "event")
    sstft, delayed = replace(frame(1), topic="sstft"), audio(0, [[0.5, 0.25]], rows("a"))
    publisher.send(frame(0), drift("a"), sstft, delayed, wasn.Event(0, "join", "a", "a joined"))
    first, second, third = (subscriber.receive() for _ in range(3))
    assert (first.topic, first.spectra.dtype, first.spectra.shape) == ("sstft", np.complex64, (2, 513))
    assert second.samples.tolist() == [[0.5, 0.25]]
    assert third.kind == "join"


def test_losses_are_counted_within_a_stream_only(publisher, subscribe):
    subscriber = subscribe()
    publisher.send(frame(5), frame(6), frame(10), frame(50, stream="two"), frame(52, stream="two"))
    assert [subscriber.receive().seq for _ in range(5)] == [5, 6, 10, 50, 52]
    assert subscriber.lost_frames == 4


def test_a_time_out_names_its_cause_and_leaves_the_loop_usable(publisher, subscribe):
    subscriber = subscribe()
    publisher.send(frame(0))
    next(subscriber)
    with pytest.raises(TimeoutError, match="sent no stft/"):
        subscriber.receive(timeout_s=0.2)
    publisher.send(frame(1))
    for received in subscriber:
        assert received.seq == 1
        subscriber.close()


def test_a_restarted_fusion_is_found_again(publisher, subscribe):
    subscriber = subscribe()
    publisher.close()
    with pytest.raises(wasn.Timeout, match="No fusion answers"):
        subscriber.receive(timeout_s=0.3)
    again = Publisher(publisher.endpoint)
    try:
        for _ in range(100):
            again.send(frame(0, stream="two"))
            with suppress(wasn.Timeout):
                assert subscriber.receive(timeout_s=0.2).stream == "two"
                return
    finally:
        again.close()
    pytest.fail("the subscriber never came back")


def test_chosen_nodes_keep_their_order_and_their_rows(publisher, subscribe):
    subscriber = subscribe("stft", "drift", "event", nodes=["c", "a"])
    events = [wasn.Event(0, "join", node, "") for node in ("b", "c")]
    publisher.send(frame(1, rows("a", "b", "c", "c")), frame(2, rows("a", "b")), drift("a", "b", "c"), *events)
    present, absent, status, event = (subscriber.receive() for _ in range(4))
    assert present.spectra[:, 0].tolist() == [12, 13, 10]
    assert absent.spectra[:, 0].tolist() == [0, 0, 20]
    assert absent.channels == (*rows("c", "c", state="missing", valid=False), *rows("a"))
    assert [node.name for node in status.nodes] == ["c", "a"]
    assert event.node == "c"


def test_blocks_are_unbroken_and_sum_up_their_channels(publisher, subscribe):
    blocks = subscribe().blocks(3)
    shaky = (*rows("a"), *rows("b", state="holding", valid=False))
    publisher.send(frame(0), frame(2), frame(3, shaky), frame(4), frame(5), *(frame(n, rows("a")) for n in (6, 7, 8)))
    first, second = next(blocks), next(blocks)
    assert first.spectra.shape == (3, 513, 2)
    assert first.spectra[:, 7].tolist() == [[20, 21], [30, 31], [40, 41]]
    assert (first.sample, first.channels) == (512, shaky)
    assert (second.sample, second.spectra.shape) == (6 * 256, (3, 513, 1))


def test_malformed_messages_are_counted_and_skipped(publisher, subscribe):
    subscriber = subscribe()
    topic, header, payload = encode(STFT, frame(0))
    for parts in ([topic], [topic, b"\xc1"], [topic, header], [topic, header, b"short"], [b"stft/x", header, payload]):
        publisher.socket.send_multipart(parts)
    publisher.send(replace(frame(0), hop=0), replace(frame(0), spectra=np.full((2, 513), np.nan)), frame(1))
    assert subscriber.receive().seq == 1
    assert subscriber.malformed_messages == 7


def test_a_newer_fusion_is_named_in_the_time_out(publisher, subscribe):
    subscriber = subscribe()
    publisher.socket.send_multipart([STFT, msgpack.packb({"v": 2}), b""])
    publisher.send(frame(0))
    subscriber.receive()
    with pytest.raises(wasn.Timeout, match="Upgrade wasn"):
        subscriber.receive(timeout_s=0.2)


ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=4)
    | st.binary(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from([frame(0), audio(0, np.ones((2, 8)), rows("a", "b")), drift("a")]), st.data())
def test_no_value_in_a_header_crashes_the_client(message, data):
    topic = f"{getattr(message, 'topic', 'drift')}/".encode()
    _, packed, *payload = encode(topic, message)
    header = msgpack.unpackb(packed)
    header[data.draw(st.sampled_from(sorted(header)))] = data.draw(ANYTHING)
    reception = Reception("stft", ["b", "z"])
    result = reception.read([topic, msgpack.packb(header), *(part.tobytes() for part in payload)])
    assert (result is None) == (reception.malformed_messages == 1)


@pytest.mark.parametrize(
    "arguments",
    [{"topics": "sfft"}, {"topics": []}, {"topics": b"stft"}, {"nodes": []}, {"nodes": "a b"}, {"timeout_s": -1},
     {"timeout_s": float("nan")}, {"timeout_s": "1"}, {"endpoint": "http://x/y"}, {"token": "secret"},
     {"discover": "wlan9"}, {"discover": True}],
)  # fmt: skip
def test_wrong_arguments_are_refused_at_once(arguments):
    with pytest.raises(UsageError):
        wasn.Subscriber(**arguments)


@pytest.mark.parametrize("discover", ["all", ["all"], iter(["all"]), (), None])
def test_discover_takes_one_name_or_several(publisher, discover):
    with wasn.Subscriber(publisher.endpoint, discover=discover) as subscriber:  # without a token, it never searches
        assert subscriber.endpoint == publisher.endpoint


def test_blocks_need_frames_and_a_length(subscribe):
    with pytest.raises(UsageError, match="just one topic"):
        subscribe("audio").blocks(4)
    with pytest.raises(UsageError, match="whole number"):
        subscribe().blocks(0)


def test_asyncio_survives_cancelling_and_time_outs(publisher):
    async def listen():
        async with wasn.AsyncSubscriber(publisher.endpoint, timeout_s=PATIENCE_S) as subscriber:
            publisher.await_subscription("stft")
            with pytest.raises(wasn.Timeout):
                await subscriber.receive(timeout_s=0.05)
            cancelled = asyncio.create_task(subscriber.receive())
            await asyncio.sleep(0.01)
            cancelled.cancel()
            publisher.send(*map(frame, range(3)))
            assert (await subscriber.receive()).seq == 0
            assert (await anext(subscriber.blocks(2))).spectra[:, 0, 0].tolist() == [10, 20]
            rest = asyncio.ensure_future(anext(subscriber, "ended"))
            await asyncio.sleep(0.01)
        assert await rest == "ended"

    asyncio.run(listen())


def test_a_token_lets_in_and_a_refusal_says_why(tmp_path):
    with Gate(tmp_path / "keys", require_keys=True) as gate:
        port = gate.bind_topics("tcp://127.0.0.1:0", TOPICS)
        keyring = Keyring(tmp_path / "keys")
        invitation = keyring.new_token("reader", "subscriber", port.endpoint)
        keyring.admit(invitation)
        token = invitation.reveal()
        with wasn.Subscriber(token=token) as subscriber:
            while STFT not in port.wanted:
                port.socket.poll(100)
                port.update()
            port.send(encode(STFT, frame(7)))
            assert subscriber.receive(PATIENCE_S).seq == 7
        keyring.revoke(*keyring.admitted("reader"))

        async def listen():
            async with wasn.AsyncSubscriber(token=token) as subscriber:
                await subscriber.receive(PATIENCE_S)

        with pytest.raises(wasn.Refused, match="revoked"):
            asyncio.run(listen())
