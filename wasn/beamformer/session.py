"""The loop of `wasn beamform`."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wasn.beamformer.gather import GATHER_S, Gatherer
from wasn.beamformer.stream import BeamStream
from wasn.client.listener import Listener
from wasn.wire.topics import Audio, Frame, Message

TOPICS = ("stft", "drift")
# Once glibc has freed a block this large, it keeps smaller ones, and no longer faults their pages in at each use.
KEPT_BYTES = 16 * 2**20
BURST_END_S = 0.001
BURST_MESSAGES = 256  # so that a machine that cannot keep up still notices a signal


def beamform(
    listener: Listener,
    method: str,
    seconds: float | None,
    outputs: Sequence[Callable[[Audio], None]],
    file: Callable[[Audio], None] | None,
    ended: Callable[[], bool],
) -> list[str]:
    """The `outputs` get each frame's samples at once, and the `file` several frames' together.

    Returns a line for each thing that it gave up.
    """
    np.empty(KEPT_BYTES, np.uint8)
    beam, remaining_s = BeamStream(method), seconds or math.inf
    messages = (_one_by_one if outputs else _in_bursts)(listener, lambda: ended() or listener.overdue)
    if gatherer := file and Gatherer(file):
        outputs = [*outputs, gatherer.add]

    def send(pieces: list[Audio]) -> None:
        for piece in pieces:
            for output in outputs:
                output(piece)

    try:
        for message in messages:
            if isinstance(message, Frame):
                send(beam.push(message))
                if (remaining_s := remaining_s - message.hop / message.rate) <= 0:
                    break
            elif gatherer and listener.idle:
                gatherer.flush()
        send(beam.flush())
    finally:
        if gatherer:
            gatherer.flush()
    return ["The sound stopped before --seconds were over."] if remaining_s > 0 and not ended() else []


def _one_by_one(listener: Listener, ended: Callable[[], bool]) -> Iterator[Message | None]:
    while not ended():
        yield listener.receive()


def _in_bursts(listener: Listener, ended: Callable[[], bool]) -> Iterator[Message | None]:
    """Sleeps between bursts of frames, when a file is the only output. Waking for each frame would cost more."""
    while not ended():
        if listener.idle:
            time.sleep(GATHER_S)
        for _ in range(BURST_MESSAGES):
            yield listener.receive(BURST_END_S)
            if listener.idle:
                break
