"""The two commands on files: what is checked before the work, and which files appear after it."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

from wasn.errors import UsageError
from wasn.files.atomic import check_outputs
from wasn.files.audio import AudioFile
from wasn.files.growing import Encoding
from wasn.files.names import node_names, node_tags
from wasn.files.track import TrackRow, writing_track
from wasn.files.wav_format import Bits
from wasn.files.writer import SUFFIXES, AudioWriter, writing_audio
from wasn.offline.audio_tracks import chosen_tracks
from wasn.offline.calibration import Measurement, calibrate_recordings
from wasn.offline.online import synchronize_online
from wasn.offline.outcome import Outcome, Report
from wasn.offline.placing.methods import check_estimator
from wasn.offline.plot import plotting
from wasn.offline.recording import Progress, check_count, check_recordings
from wasn.offline.whole import synchronize_whole
from wasn.offline.workers import usable_cores


def sync_files(
    inputs: Sequence[Path],
    output: Path,
    track: Path | None,
    plot: Path | None,
    online: bool,
    estimator: str,
    progress: Progress,
    *,
    bits: Bits | None = None,
    per_node: bool = False,
    audio_tracks: Sequence[str] = (),
    span_all: bool = False,
) -> Outcome:
    check_count(len(inputs))
    check_estimator(estimator, online)
    if span_all and online:
        raise UsageError("--span-all needs the whole recordings, so it cannot go with --online")
    encoding, names = Encoding.for_output(output, bits, SUFFIXES), node_names(inputs)
    paths = [output] * len(names)
    if per_node:
        paths = [output.with_stem(output.stem + tag) for tag in node_tags(names, output)]
    check_outputs([path for path in (*dict.fromkeys(paths), track, plot) if path], inputs)
    files = _open(inputs, audio_tracks)
    outputs: dict[Path, list[str]] = {path: [] for path in paths}
    for path, file, name in zip(paths, files, names, strict=True):
        outputs[path] += file.channel_names(name)
    with ExitStack() as stack:
        # They are finished in reverse: those most likely to fail do so before any other appears.
        reports: list[Report] = [stack.enter_context(writing_track(track))] if track else []
        writer = stack.enter_context(writing_audio(outputs, files[0].rate, encoding, files[0].start))
        picture = stack.enter_context(plotting(plot, names)) if plot else None
        reports += [picture.add] if picture else []

        def report(row: TrackRow) -> None:
            for receive in reports:
                receive(row)

        # Beside the output, because the folder for temporary files is often held in memory.
        scratch = partial(_scratch, output.resolve().parent)
        if online:
            outcome = synchronize_online(files, names, estimator, writer.write, report, progress, scratch=scratch)
        else:
            span = writer.start_earlier if span_all else None
            outcome = synchronize_whole(
                files, names, estimator, writer.write, report, scratch, progress, span_all=span, workers=usable_cores()
            )
        if picture:
            picture.likelihoods = outcome.likelihoods
    outcome.remarks = [*_problems(files), *outcome.remarks, *_overloads(writer, files, encoding)]
    outcome.failures += _unread(files)
    return outcome


def calibrate_files(inputs: Sequence[Path], progress: Progress) -> Measurement:
    check_count(len(inputs))
    files = _open(inputs)
    measurement = calibrate_recordings(files, node_names(inputs), _scratch, progress, usable_cores())
    measurement.remarks[:0] = [*_problems(files), *_unread(files)]  # a rate needs no more than a part
    return measurement


def _open(inputs: Sequence[Path], audio_tracks: Sequence[str] = ()) -> list[AudioFile]:
    tracks = chosen_tracks(audio_tracks, inputs)
    files = [AudioFile(path, tracks.get(index), fit_picture=not index) for index, path in enumerate(inputs)]
    check_recordings(files)
    return files


def _scratch(folder: Path | None = None) -> IO[bytes]:
    return tempfile.TemporaryFile(dir=folder)


def _problems(files: Sequence[AudioFile]) -> list[str]:
    return [problem for file in files for problem in file.problems if problem != file.unread]


def _unread(files: Sequence[AudioFile]) -> list[str]:
    return [file.unread for file in files if file.unread]


def _overloads(writer: AudioWriter, files: Sequence[AudioFile], encoding: Encoding) -> Iterator[str]:
    first = 0
    for file in files:
        if count := writer.overloads[first : first + file.channels].sum():
            fate = "were clipped; floats would keep them" if encoding.clips else "are kept, but a player will clip them"
            yield f"{file.label}: {count} samples of the output exceed full scale, and {fate}"
        first += file.channels
