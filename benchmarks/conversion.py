"""How much sound a node holds back while it converts a card's rate to the network's."""

import numpy as np

from wasn.node.source import Chunk
from wasn.node.stream import Stream
from wasn.wire.messages import SAMPLE_BYTES

RATE, BLOCK_S, BLOCKS = 16_000, 0.03, 1000


def held_back_ms(card_rate):
    """After each block, what has gone in less what has come out."""
    samples = np.zeros((1, round(BLOCK_S * card_rate)), np.float32)
    chunks = [Chunk(0, card_rate, index * samples.size, 0, samples, False) for index in range(BLOCKS)]
    stream = Stream(chunks[0], RATE)
    sent = np.cumsum([sum(len(block.samples) for block in stream.blocks(chunk, 0)) for chunk in chunks])
    return 1000 * (BLOCK_S * np.arange(1, BLOCKS + 1) - sent / SAMPLE_BYTES / RATE)


def main():
    for card_rate in (32_000, 44_100, 48_000, 96_000):
        held_ms = held_back_ms(card_rate)
        print(f"From {card_rate / 1000:g} kHz: {held_ms.min():.0f} to {held_ms.max():.0f} ms")


if __name__ == "__main__":
    main()
