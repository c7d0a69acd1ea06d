"""From where each node's frames lie to spectra and samples, for all channels at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from operator import add, sub

import numpy as np
from numpy.typing import NDArray

from wasn.dsp.sstft import synchronized_spectra
from wasn.dsp.stft import InverseStft, Stft
from wasn.engine.alignment.member import Row
from wasn.engine.results import EngineAudio, EngineChannel, EngineFrames, EngineOutput
from wasn.engine.settings import Settings


@dataclass(frozen=True, slots=True)
class Plan:
    """Some frames in a row. It holds no samples, so it can be carried out now or when they have come."""

    stream: int
    start: int  # the timeline's first sample
    stop: int | None  # and one past its last, once that is known
    sample: int
    time_s: float | None
    rows: tuple[Row, ...]
    positions: list[list[float]]  # [node][frame], on each node's counter; NumPy would be slower for so few

    @property
    def frames(self) -> int:
        return len(self.positions[0])


class Cuts:
    """The samples of a plan's frames, each cut at the nearest whole position."""

    def __init__(self, plan: Plan, size: int) -> None:
        pieces, length = [], 0  # what is read of each node, and how long those are end to end
        columns, shifts = [], []  # for each channel: its positions, and what takes them into the pieces
        self.whole = [[True] * len(plan.rows) for _ in range(plan.frames)]  # [frame][node]
        for node, (row, positions) in enumerate(zip(plan.rows, plan.positions, strict=True)):
            buffer, first = row.feed.buffer, round(min(positions))
            span = round(max(positions)) + size - first
            pieces.append(buffer.read(first, span) if row.usable else np.zeros((buffer.channels, span), np.float32))
            if not (row.usable and buffer.has(first, span)):
                for flags, position in zip(self.whole, positions, strict=True):
                    flags[node] = row.usable and buffer.has(round(position), size)
            for _ in range(buffer.channels):
                columns.append(positions)
                shifts.append(length - first)
                length += span
        exact = list(chain.from_iterable(zip(*columns, strict=True)))
        starts = list(map(round, exact))
        sound = np.concatenate(pieces, axis=None)
        every: NDArray[np.float32] = np.ndarray((length - size + 1, size), np.float32, sound, strides=(4, 4))
        cuts = every[list(map(add, starts, shifts * plan.frames))]
        self.samples = cuts.reshape(plan.frames, -1, size)  # [frame, channel, sample]
        self.fractions: list[float] = list(map(sub, exact, starts))  # in that order


class _RunRenderer:
    def __init__(self, settings: Settings, filled: bool = False) -> None:
        self._rate, self._size, self._hop = settings.rate, settings.size, settings.hop
        self._filled = filled
        self._described: tuple[tuple[Row, ...], list[bool]] = ((), [])
        self._channels: tuple[EngineChannel, ...] = ()

    def _runs(
        self, rows: tuple[Row, ...], flags: Sequence[list[bool]], first: int
    ) -> Iterator[tuple[int, int, tuple[EngineChannel, ...]]]:
        """Split the frames from `first` on wherever a flag changes."""
        for valid, run in groupby(flags[first:]):
            if rows is not self._described[0] or valid != self._described[1]:
                self._described = rows, valid
                channels = tuple(
                    EngineChannel(row.feed.name, number, row.state_if_filled if self._filled and ok else row.state, ok)
                    for row, ok in zip(rows, valid, strict=True)
                    for number in range(row.feed.channels)
                )
                self._channels = self._channels if channels == self._channels else channels
            end = first + len(list(run))
            yield first, end, self._channels
            first = end

    def _time_ns(self, plan: Plan, frame: int) -> int | None:
        return None if plan.time_s is None else round((plan.time_s + frame * self._hop / self._rate) * 1e9)


class FrameRenderer(_RunRenderer):
    def write(self, plan: Plan, cuts: Cuts, spectra: NDArray[np.complex64]) -> list[EngineFrames]:
        """Zeros, in place, every row of `spectra` that lacked a sample."""
        hop, written = self._hop, []
        count = len(spectra) if plan.stop is None else max(0, (plan.stop - self._size - plan.sample) // hop + 1)
        for first, end, channels in self._runs(
            plan.rows, cuts.whole[:count], max(0, (plan.start - plan.sample) // hop)
        ):
            if not all(cuts.whole[first]):
                spectra[first:end, [not channel.valid for channel in channels]] = 0
            sample = plan.sample + first * hop
            seq = (sample - plan.start) // hop
            written.append(
                EngineFrames(plan.stream, seq, sample, self._time_ns(plan, first), channels, spectra[first:end])
            )
        return written


class AudioRenderer(_RunRenderer):
    """Overlap-adds the frames. A channel fades out before a gap and in after it, and is not valid while it does."""

    def __init__(self, settings: Settings, filled: bool = False) -> None:
        super().__init__(settings, filled)
        self._inverse = InverseStft(0, self._size, self._hop)
        self._rows: tuple[Row, ...] = ()
        self._whole_frames: list[int] = []  # for each node, how many in a row
        self._next: tuple[int, int] | None = None
        self._warm_up = 0
        self._stream = self._seq = 0

    def write(self, plan: Plan, cuts: Cuts, spectra: NDArray[np.complex64]) -> list[EngineAudio]:
        hop, overlap, count = self._hop, self._inverse.overlap, len(spectra)
        if self._next != (plan.stream, plan.sample):
            self._rows, self._warm_up = (), overlap - 1
            self._seq *= self._stream == plan.stream
        self._stream, self._next = plan.stream, (plan.stream, plan.sample + count * hop)
        if plan.rows is not self._rows:
            self._rearrange(plan.rows)
        samples = self._inverse.push(spectra)
        flags = []
        for whole in cuts.whole:
            self._whole_frames = [(run + 1) * ok for run, ok in zip(self._whole_frames, whole, strict=True)]
            flags.append([run >= overlap for run in self._whole_frames])
        length = count * hop if plan.stop is None else min(count * hop, max(0, plan.stop - plan.sample))
        self._copy_exact(plan, samples, flags, length)
        skipped = min(self._warm_up, count)
        self._warm_up -= skipped
        written = []
        for first, end, channels in self._runs(plan.rows, flags[: -(-length // hop)], skipped):
            block = samples[:, first * hop : min(end * hop, length)]
            sample = plan.sample + first * hop
            written.append(EngineAudio(plan.stream, self._seq, sample, self._time_ns(plan, first), channels, block))
            self._seq += 1
        return written

    def _copy_exact(self, plan: Plan, samples: NDArray[np.float32], flags: list[list[bool]], length: int) -> None:
        """The reference passes through bit for bit."""
        channel = 0
        for node, row in enumerate(plan.rows):
            if row.exact and row.usable:
                buffer = row.feed.buffer
                samples[channel : channel + buffer.channels] = buffer.read(plan.sample, samples.shape[1])
                for valid, offset in zip(flags, range(0, length, self._hop), strict=False):
                    valid[node] = buffer.has(plan.sample + offset, min(self._hop, length - offset))
                return
            channel += row.feed.channels

    def _rearrange(self, rows: tuple[Row, ...]) -> None:
        old = [(row.feed, number) for row in self._rows for number in range(row.feed.channels)]
        places = {key: place for place, key in enumerate(old)}
        self._inverse.rearrange([places.get((row.feed, number)) for row in rows for number in range(row.feed.channels)])
        runs = {row.feed: run for row, run in zip(self._rows, self._whole_frames, strict=False)}
        self._rows, self._whole_frames = rows, [runs.get(row.feed, 0) for row in rows]


class Renderer:
    """Carries out plans at once, for the live outputs."""

    def __init__(self, settings: Settings) -> None:
        self._stft = Stft(settings.size)
        self._frames = FrameRenderer(settings)
        self._synchronized_frames = FrameRenderer(settings)
        self._audio = AudioRenderer(settings)

    def render(self, plan: Plan, wanted: frozenset[str], output: EngineOutput) -> None:
        if wanted <= {"delayed"}:
            return
        cuts = Cuts(plan, self._stft.size)
        if "sstft" in wanted:
            spectra = synchronized_spectra(cuts.samples, np.reshape(cuts.fractions, cuts.samples.shape[:2]))
            output.sstft += self._synchronized_frames.write(plan, cuts, spectra)
        if "audio" in wanted or "stft" in wanted:
            spectra = self._stft.transform(cuts.samples, cuts.fractions)
            if "audio" in wanted:
                output.audio += self._audio.write(plan, cuts, spectra)
            if "stft" in wanted:
                output.stft += self._frames.write(plan, cuts, spectra)
