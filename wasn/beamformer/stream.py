"""From published frames to the beam's samples, across lost frames and new streams."""

from wasn.beamformer.beamformer import Beamformer
from wasn.beamformer.overlap_add import OverlapAdd
from wasn.wire.topics import Audio, Channel, Frame

BEAM = (Channel("beam", 0, "locked", True),)


class BeamStream:
    def __init__(self, method: str) -> None:
        self._method = method
        self._last: Frame | None = None
        self._beamformer: Beamformer
        self._inverse: OverlapAdd

    def push(self, frame: Frame) -> list[Audio]:
        last, pieces = self._last, []
        if last is None or _framing(frame) != _framing(last):
            pieces = self.flush()
            self._inverse = OverlapAdd(frame.size, frame.hop)
            self._beamformer = Beamformer(
                self._method, frame.size // 2 + 1, frame.hop / frame.rate, self._inverse.overlap
            )
        elif frame.sample <= last.sample:
            return []
        elif lost := (frame.sample - last.sample) // frame.hop - 1:
            pieces = [self._fade_out(last, lost)]
            self._beamformer.note_gap()
        self._last = frame
        samples = self._inverse.push(self._beamformer.process(frame.spectra, frame.channels))[None]
        return [*pieces, Audio(frame.stream, frame.seq, frame.sample, frame.time_ns, frame.rate, BEAM, samples)]

    def flush(self) -> list[Audio]:
        """The rest of the last frames, which fades out."""
        last, self._last = self._last, None
        return [self._fade_out(last, self._inverse.overlap)] if last else []

    def _fade_out(self, last: Frame, frames: int) -> Audio:
        samples = self._inverse.skip(frames)[None]
        time_ns = last.time_ns + last.hop * 10**9 // last.rate
        return Audio(last.stream, last.seq, last.sample + last.hop, time_ns, last.rate, BEAM, samples)


def _framing(frame: Frame) -> tuple[str, int, int, int]:
    return frame.stream, frame.rate, frame.size, frame.hop
