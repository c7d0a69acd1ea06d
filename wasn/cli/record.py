"""`wasn record`."""

from pathlib import Path
from typing import Annotated

import typer

from wasn.cli.capture_options import NodesOption, OverwriteOption, SecondsOption, check_seconds
from wasn.cli.options import DiscoverOption, FusionOption, TokenFileOption, TokenOption


def record(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .wav or .flac file to write.")],
    seconds: SecondsOption = None,
    split_seconds: Annotated[
        float | None, typer.Option(metavar="N", help="Begin a new part after so much sound. Default: at 4 GB.")
    ] = None,
    nodes: NodesOption = None,
    overwrite: OverwriteOption = False,
    fusion: FusionOption = None,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    discover: DiscoverOption = None,
) -> None:
    """Record the aligned channels into one file.

    What a node captured during an outage is filled in. FILE.json lists the channels, their states and their gaps.

    Example: wasn record -o meeting.wav --seconds 600
    """
    from wasn.client.listener import Listener
    from wasn.client.subscriber import Subscriber
    from wasn.recorder import session
    from wasn.recorder.background import BackgroundRecorder
    from wasn.recorder.names import Names
    from wasn.recorder.recorder import Recorder
    from wasn.service import Service, start_log

    check_seconds("--seconds", seconds, 0.01)
    check_seconds("--split-seconds", split_seconds, 1)
    start_log("wasn record")
    with (
        Service() as service,
        BackgroundRecorder(Recorder(Names(output, overwrite), seconds=seconds, split_s=split_seconds)) as recorder,
        Subscriber(
            fusion, session.TOPICS, nodes=nodes or None, token=token, token_file=token_file, discover=discover or ()
        ) as subscriber,
    ):
        session.record(Listener(subscriber, seconds), recorder, service)
    print(recorder.summary())
