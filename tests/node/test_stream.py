import numpy as np
import pytest

from wasn.node.source import Chunk
from wasn.node.stream import Stream
from wasn.wire import limits, messages


def convert(sound, rate, first=0, block=441):
    """The blocks for `[channel, sample]`, stamped by a perfect clock."""
    length = sound.shape[1]
    ends = [(at, min(at + block, length)) for at in range(0, length, block)]
    chunks = [
        Chunk(0, rate, first + at, round((first + end) / rate * 1e9), sound[:, at:end], at == block, end == length)
        for at, end in ends
    ]
    stream = Stream(chunks[0], 16_000)
    return [made for chunk in chunks for made in stream.blocks(chunk, 1)]


def joined(blocks, channels):
    return np.concatenate([messages.unpack_samples(block.samples, channels) for block in blocks], axis=1)


def test_the_networks_own_rate_is_not_altered():
    sound = np.random.default_rng(0).standard_normal((3, 2000), np.float32)
    blocks = convert(sound, 16_000, first=2**32)
    assert np.array_equal(joined(blocks, 3), sound)
    assert blocks[1].first_sample == 2**32 + 441


@pytest.mark.parametrize("rate", [8000, 44_100, 48_000, 47_619])
def test_a_conversion_keeps_each_sample_at_its_time(rate):
    blocks = convert(np.sin(2 * np.pi * 1000 * np.arange(rate) / rate, dtype=np.float64)[None].astype("f4"), rate)
    tone = joined(blocks, 1)[0]
    assert len(tone) == 16_000
    assert np.abs(tone - np.sin(2 * np.pi * np.arange(16_000) / 16))[500:-500].max() < 1e-4
    for block in blocks:
        assert block.node_ns == pytest.approx((block.first_sample + len(block.samples) / 4) / 16e-6, abs=2)
    assert sum(block.overflow for block in blocks) == 1


def test_a_block_is_split_to_fit_the_messages():
    sound = np.random.default_rng(0).standard_normal((64, 3200), np.float32)
    blocks = convert(sound, 16_000, block=3200)
    assert max(len(messages.encode(block)) for block in blocks) <= limits.MAX_MESSAGE_BYTES
    assert np.array_equal(joined(blocks, 64), sound)


@pytest.mark.parametrize("channels", [1, 3, 48, 64])
def test_a_full_block_fits_the_limit_even_when_encrypted(channels):
    blocks = convert(np.zeros((channels, 70_000), np.float32), 16_000, first=2**40, block=70_000)
    longest = max(len(messages.encode(block._replace(stream=2**53 - 1))) for block in blocks)
    assert longest + limits.CURVE_OVERHEAD_BYTES <= limits.MAX_MESSAGE_BYTES
