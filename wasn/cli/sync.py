"""`wasn sync`."""

from pathlib import Path
from typing import Annotated

import typer

from wasn.cli.long_job import conclude, long_job
from wasn.cli.output_options import BitsOption, PerNodeOption


def sync(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Two or more recordings. The first is the reference.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.wav", help="A .wav, .flac or .rf64 file.")],
    track: Annotated[
        Path | None, typer.Option(metavar="TRACK.csv", help="Also write each node's state, rate and delay over time.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PLOT.png", help="Also draw the drift and the likelihood.")
    ] = None,
    online: Annotated[
        bool, typer.Option("--online", help="Use only the past for each instant, with the live engine.")
    ] = False,
    estimator: Annotated[
        str, typer.Option(metavar="NAME", help="auto, or one paper's method alone: dxcp, fs-dxcp, or (offline) ml.")
    ] = "auto",
    audio_tracks: Annotated[
        list[str] | None,
        typer.Option("--audio-track", metavar="FILE:N", help="Read only this audio track, from 1. Default: all."),
    ] = None,
    bits: BitsOption = None,
    per_node: PerNodeOption = False,
    span_all: Annotated[
        bool, typer.Option("--span-all", help="Run from the earliest recording's start to the last one's end.")
    ] = False,
) -> None:
    """Align recordings, and write them as one multichannel file.

    It has every channel of every input, with the first file's rate, start and length. A file that shares no sound
    with the rest is named and copied as it is, and the exit status is then 1.

    Example: wasn sync laptop.wav phone.m4a tablet.mp3 -o meeting.wav
    """
    with long_job() as progress:
        from wasn.offline.jobs import sync_files

        outcome = sync_files(
            files,
            output,
            track,
            plot,
            online,
            estimator,
            progress,
            bits=bits,
            per_node=per_node,
            audio_tracks=audio_tracks or (),
            span_all=span_all,
        )
    conclude(outcome.remarks, outcome.failures)
