"""The loop of `wasn beamform`."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from wasn.beamformer.gather import Gatherer
from wasn.beamformer.stream import BeamStream
from wasn.client.listener import Listener
from wasn.wire.topics import Audio, Frame

TOPICS = ("stft", "drift")
# Once glibc has freed a block this large, it keeps smaller ones, and no longer faults their pages in at each use.
KEPT_BYTES = 16 * 2**20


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
    if gatherer := file and Gatherer(file):
        outputs = [*outputs, gatherer.add]

    def send(pieces: list[Audio]) -> None:
        for piece in pieces:
            for output in outputs:
                output(piece)

    try:
        while remaining_s > 0 and not (ended() or listener.overdue):
            if isinstance(message := listener.receive(), Frame):
                send(beam.push(message))
                remaining_s -= message.hop / message.rate
            elif gatherer and message is None:
                gatherer.flush()
        send(beam.flush())
    finally:
        if gatherer:
            gatherer.flush()
    return ["The sound stopped before --seconds were over."] if remaining_s > 0 and not ended() else []
