"""Joins a source's chunks into fewer messages, since a message costs the fusion more than its samples do."""

import numpy as np

from wasn.node.settings import USUAL_BLOCK_MS
from wasn.node.source import Chunk
from wasn.service import MS_NS, SECOND_NS

LEAST_MESSAGE_NS = round(0.85 * USUAL_BLOCK_MS * MS_NS)  # a card's blocks may be a little short
PERIOD_CHUNKS = 16  # over which their length is averaged


class Bundle:
    """If `flexible`, the user has chosen no length for the messages. Without a beat they then get the usual one."""

    def __init__(self, flexible: bool = False) -> None:
        self._flexible = flexible
        self._batch_ns = self._due_ns = self._newest_ns = self._held_ns = self._period_ns = 0
        self._chunks: list[Chunk] = []

    def __bool__(self) -> bool:
        return bool(self._chunks)

    @property
    def period_ns(self) -> int:
        """The usual length of a chunk, if the fusion may choose when they are sent; or else 0."""
        return self._period_ns * self._flexible

    @property
    def overdue_ns(self) -> int | None:
        """When to stop waiting for a source that has stalled."""
        return self._newest_ns + 2 * (self._batch_ns or LEAST_MESSAGE_NS) if self._chunks else None

    @property
    def spare_ns(self) -> int:
        """How much more audio would only be held back. The source need not wake the node for it."""
        return max(0, self._room_ns(self._period_ns))

    def follow(self, batch_ns: int, due_ns: int) -> None:
        """The fusion wants what there is at `due_ns`, and after each `batch_ns`. A batch of 0 means no beat."""
        self._batch_ns, self._due_ns = batch_ns, due_ns

    def add(self, chunk: Chunk) -> list[Chunk]:
        """What is ready to be sent."""
        ready = [] if self._continues(chunk) else self.release()
        self._chunks.append(chunk)
        length_ns = round(chunk.samples.shape[1] * SECOND_NS / chunk.rate)
        self._newest_ns, self._held_ns = chunk.node_ns, self._held_ns + length_ns
        self._period_ns += (length_ns - self._period_ns) // (PERIOD_CHUNKS if self._period_ns else 1)
        return ready + self.release() if chunk.last or self._room_ns(length_ns) < 0 else ready

    def release(self) -> list[Chunk]:
        """All that is held, as one chunk or none."""
        chunks, self._chunks, self._held_ns = self._chunks, [], 0
        if len(chunks) < 2:
            return chunks
        samples = np.concatenate([chunk.samples for chunk in chunks], axis=1)
        return [chunks[0]._replace(node_ns=chunks[-1].node_ns, samples=samples, last=chunks[-1].last)]

    def _room_ns(self, length_ns: int) -> int:
        """Below 0 if it is time to send: the next chunk of this length would miss the beat of those that are held."""
        if not self._batch_ns:
            return LEAST_MESSAGE_NS * self._flexible - self._held_ns
        first_ns = self._chunks[0].node_ns if self._chunks else self._newest_ns + length_ns
        due_ns = first_ns + (self._due_ns - first_ns) % self._batch_ns
        return due_ns - self._newest_ns - length_ns

    def _continues(self, chunk: Chunk) -> bool:
        if not self._chunks or chunk.overflow:
            return False
        held = self._chunks[-1]
        return chunk.take == held.take and chunk.first_sample == held.first_sample + held.samples.shape[1]
