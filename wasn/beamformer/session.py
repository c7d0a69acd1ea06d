"""The loop of `wasn beamform`."""

import math
from collections.abc import Callable, Sequence

from wasn.beamformer.stream import BeamStream
from wasn.client.listener import Listener
from wasn.wire.topics import Audio, Frame

TOPICS = ("stft", "drift")


def beamform(
    listener: Listener,
    method: str,
    seconds: float | None,
    outputs: Sequence[Callable[[Audio], None]],
    ended: Callable[[], bool],
) -> list[str]:
    """Returns a line for each thing that it gave up."""
    beam, remaining_s = BeamStream(method), seconds or math.inf

    def send(pieces: list[Audio]) -> None:
        for piece in pieces:
            for output in outputs:
                output(piece)

    while remaining_s > 0 and not (ended() or listener.overdue):
        if isinstance(frame := listener.receive(), Frame):
            send(beam.push(frame))
            remaining_s -= frame.hop / frame.rate
    send(beam.flush())
    return ["The sound stopped before --seconds were over."] if remaining_s > 0 and not ended() else []
