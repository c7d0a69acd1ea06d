from dataclasses import fields, replace

import msgpack
import numpy as np
import pytest

from tests.client.published import frame, rows
from wasn.client.decoder import Decoder
from wasn.wire.topics import SSTFT, STFT, TopicError, decode, encode


def parts_of(message, topic=STFT):
    return [bytes(part) for part in encode(topic, message)]


def test_each_frame_is_as_if_decoded_alone():
    frames = [frame(0), frame(1), replace(frame(2), time_ns=5), frame(3, rows("a", "b", valid=False)), frame(4)]
    frames += [frame(5, rows("a")), frame(6, stream="two"), replace(frame(7, stream="two"), hop=128)]
    decoder = Decoder()
    for each in frames:
        for parts in (parts_of(each), parts_of(replace(each, padding=8), SSTFT)):
            got, expected = decoder.decode(parts), decode(parts)
            for field in fields(expected):
                assert np.array_equal(getattr(got, field.name), getattr(expected, field.name))


@pytest.mark.parametrize("change", [{"seq": 1.0}, {"sample": "1"}, {"time_ns": None}, {"v": 2}, {"size": 512}])
def test_a_wrong_header_is_refused_after_a_right_one(change):
    decoder, (topic, packed, payload) = Decoder(), parts_of(frame(0))
    decoder.decode([topic, packed, payload])
    with pytest.raises(TopicError):
        decoder.decode([topic, msgpack.packb(msgpack.unpackb(packed) | change), payload])
    with pytest.raises(TopicError):
        decoder.decode([topic, packed, payload[:-8]])
    assert decoder.decode(parts_of(frame(1))).seq == 1
