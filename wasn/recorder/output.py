"""Where `record` and `beamform` put their sound: into files, or into a stream on standard output."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, Self

from wasn.errors import UsageError, WasnError
from wasn.files.wav_format import Bits
from wasn.recorder.names import FileNames
from wasn.recorder.pipe import Pipe
from wasn.recorder.recorder import Recorder
from wasn.recorder.threaded import ThreadedRecorder
from wasn.recorder.wav_stream import WavStream
from wasn.service import Service
from wasn.wire.topics import Audio

NO_SOUND = "No sound arrived, so nothing was written. 'wasn status' shows which nodes have joined."


class Output(Protocol):
    """`write` does not wait for a slow disk or reader. Leaving the `with` writes the rest, and closes it."""

    @property
    def finished(self) -> bool:
        """It wants no more sound."""

    def write(self, audio: Audio) -> None: ...

    def tend(self) -> None:
        """Call it now and then while no audio comes."""

    def summary(self) -> list[str] | None:
        """After closing: lines that say what was written, or none if nothing was. None if the reader has left."""

    def failures(self) -> list[str]:
        """After closing: a line for each thing that it gave up."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


def open_output(
    path: Path,
    service: Service,
    *,
    overwrite: bool,
    bits: Bits | None,
    seconds: float | None,
    split_s: float | None = None,
    per_node: bool = False,
    is_beam: bool = False,
) -> Output:
    if str(path) != "-":
        names = FileNames(path, overwrite, bits, per_node)
        return ThreadedRecorder(Recorder(names, seconds=seconds, split_s=split_s, with_side=not is_beam))
    if split_s or per_node:
        raise UsageError("-o - writes one stream, so it cannot go with --split-seconds or --per-node.")
    if sys.stdout is None or sys.stdout.isatty():
        raise UsageError("-o - writes sound to standard output. Pipe it into a program, or redirect it to a file.")
    return WavStream(Pipe(sys.stdout.fileno(), service), bits or "float", seconds, described=not is_beam)


def conclude(output: Output | None, failures: Sequence[str], no_sound: str | None = None) -> None:
    """Says what was written, and raises if that is nothing or if anything was given up."""
    if output:
        if (summary := output.summary()) is None:
            return
        if not summary:
            raise WasnError(no_sound or NO_SOUND)
        print("\n".join(summary), file=sys.stderr if isinstance(output, WavStream) else sys.stdout, flush=True)
        failures = [*failures, *output.failures()]
    if failures:
        raise WasnError("\n".join(failures))
