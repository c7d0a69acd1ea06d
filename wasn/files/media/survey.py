"""What is found out before a container is read: which audio tracks can be decoded, and where each begins."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from wasn.files.decoder import DamageError
from wasn.files.media.container import MAX_FAILURES, decode, packets, seconds

MAX_TRACKS = 32  # each has a decoder and a buffer
FIRST_FRAMES = 3  # the middle one gives the rate and the channels, as the first may be cut short


@dataclass(frozen=True, slots=True)
class TrackInfo:
    number: int
    rate: int
    channels: int
    start_s: float  # of the track, by the container's timestamps
    first_frame_s: float  # later than that, if the first packets are bad
    stated_s: float | None  # the header's length


@dataclass(slots=True)
class _Trial:
    number: int
    stream: Any
    frames: list[Any] = field(default_factory=list)
    failures: int = 0  # before the first frame

    @property
    def done(self) -> bool:
        return len(self.frames) >= FIRST_FRAMES or self.failures > MAX_FAILURES


def survey(container: Any, chosen: int | None) -> tuple[list[TrackInfo], list[str]]:
    """The tracks to read, and a remark for each that cannot be."""
    streams = dict(enumerate(container.streams.audio, 1))
    if not streams:
        raise DamageError("has no audio track")
    if chosen is not None:
        if chosen not in streams:
            raise DamageError(f"has no audio track {chosen}, only {len(streams)}")
        streams = {chosen: streams[chosen]}
    if len(streams) > MAX_TRACKS:
        advice = "choose one with 'wasn sync --audio-track'"
        raise DamageError(f"has {len(streams)} audio tracks, and wasn reads up to {MAX_TRACKS} at once; {advice}")
    trials = [_Trial(number, stream) for number, stream in streams.items()]
    _decode_beginnings(container, {trial.stream.index: trial for trial in trials if trial.stream.codec_context})
    causes = {trial.number: _cause(trial) for trial in trials if not trial.frames}
    if len(causes) == len(trials):
        number, cause = next(iter(causes.items()))
        raise DamageError(cause if len(container.streams.audio) == 1 else f"audio track {number} {cause}")
    remarks = [f"audio track {number} {cause}, and was left out" for number, cause in causes.items()]
    return [_info(trial) for trial in trials if trial.frames], remarks


def _decode_beginnings(container: Any, trials: dict[int, _Trial]) -> None:
    if not trials:
        return
    with suppress(DamageError):
        for packet in packets(container, [trial.stream for trial in trials.values()]):
            if not (trial := trials[packet.stream.index]).done:
                frames = decode(trial.stream, packet)
                trial.failures += frames is None and not trial.frames
                trial.frames += frames or []
                if all(each.done for each in trials.values()):
                    return
    for trial in trials.values():
        trial.frames += decode(trial.stream, None) or []


def _cause(trial: _Trial) -> str:
    if not trial.stream.codec_context:
        return "has a codec that FFmpeg cannot decode"
    return "is too damaged to decode" if trial.failures else "holds no samples"


def _info(trial: _Trial) -> TrackInfo:
    # The frames are more reliable than the header: HE-AAC doubles both the rate and the channels.
    stream, first, typical = trial.stream, trial.frames[0], trial.frames[len(trial.frames[:FIRST_FRAMES]) // 2]
    first_s = seconds(stream, first.pts) or 0.0
    if first.samples < typical.samples and typical.pts is not None:
        # A decoder that drops its own delay from the first frame does not always move that frame's timestamp.
        backdated_s = float(typical.pts * stream.time_base) - first.samples / first.sample_rate
        if abs(backdated_s - first_s) <= typical.samples / typical.sample_rate:
            first_s = backdated_s
    stated_start_s = seconds(stream, stream.start_time)
    start_s = min(first_s, stated_start_s) if trial.failures and stated_start_s is not None else first_s
    stated_s = seconds(stream, stream.duration)
    return TrackInfo(trial.number, typical.sample_rate, typical.layout.nb_channels, start_s, first_s, stated_s)
