import contextlib
import json

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.wire import topics
from wasn.wire.topics import Audio, Channel, Drift, Event, Frame, NodeStatus, TopicError

CHANNELS = (Channel("a", 0, "locked", True), Channel("b", 0, "missing", False))
SPECTRA = (np.arange(18) * (1 - 2j)).astype(np.complex64).reshape(2, 9)
MESSAGES = {
    topics.STFT: Frame("s", 3, 2**33, 5, 16_000, 16, 4, "hann", CHANNELS, SPECTRA),
    topics.DELAYED: Audio("s", 3, 2**33, 5, 16_000, CHANNELS, SPECTRA.imag),
    topics.DRIFT: Drift("s", 5, 16_000, "a", (NodeStatus("a", "locked", sro_ppm=0.0), NodeStatus("b", "missing"))),
    topics.EVENT: Event(5, "slip", "b", "b slipped", {"sample": 7}),
}


def on_the_wire(topic):
    return [bytes(part) for part in topics.encode(topic, MESSAGES[topic])]


def test_a_frame_needs_only_msgpack_and_numpy():
    topic, header, payload = on_the_wire(topics.STFT)
    assert topic == b"stft/"
    assert msgpack.unpackb(header) == {
        "v": 1,
        "stream": "s",
        "seq": 3,
        "sample": 2**33,
        "time_ns": 5,
        "rate": 16_000,
        "size": 16,
        "hop": 4,
        "window": "hann",
        "padding": 0,
        "channels": [row._asdict() for row in CHANNELS],
    }
    assert np.array_equal(np.frombuffer(payload, "<c8").reshape(2, 9), SPECTRA)


def test_each_kind_survives_the_wire():
    frame, audio, drift, event = (topics.decode(on_the_wire(topic)) for topic in MESSAGES)
    assert (frame.topic, frame.channels, audio.topic, audio.sample) == ("stft", CHANNELS, "delayed", 2**33)
    assert np.array_equal(frame.spectra, SPECTRA)
    assert np.array_equal(audio.samples, SPECTRA.imag)
    assert (drift, event) == (MESSAGES[topics.DRIFT], MESSAGES[topics.EVENT])


def test_what_is_unknown_is_nil():
    assert json.loads(json.dumps(topics.as_map(MESSAGES[topics.DRIFT])))["nodes"][1]["sro_ppm"] is None


def test_a_newer_version_asks_for_an_upgrade():
    with pytest.raises(TopicError, match="Upgrade"):
        topics.decode([topics.DRIFT, msgpack.packb({"v": 2})])


def test_a_payload_of_the_wrong_size_is_refused():
    *head, payload = on_the_wire(topics.STFT)
    for parts in (head, [*head, payload[:-8]]):
        with pytest.raises(TopicError):
            topics.decode(parts)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.sampled_from(list(MESSAGES)), st.integers(0, 10_000), st.integers(0, 255))
def test_a_damaged_header_is_refused_or_gives_a_message_of_its_kind(topic, place, byte):
    parts = on_the_wire(topic)
    header = bytearray(parts[1])
    header[place % len(header)] = byte
    with contextlib.suppress(TopicError):
        assert type(topics.decode([topic, bytes(header), *parts[2:]])) is type(MESSAGES[topic])
