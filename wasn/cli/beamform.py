"""`wasn beamform`."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from wasn.cli.capture_options import NodesOption, OverwriteOption, SecondsOption, check_seconds
from wasn.cli.options import DiscoverOption, FusionOption, TokenFileOption, TokenOption

log = logging.getLogger(__name__)


def beamform(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .wav or .flac file, and do not play.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Play here, also with -o: words of an output's name, or 'default'."),
    ] = None,
    method: Annotated[
        Literal["mvdr", "delay-and-sum"], typer.Option(help="mvdr removes more noise; delay-and-sum costs less.")
    ] = "mvdr",
    seconds: SecondsOption = None,
    nodes: NodesOption = None,
    overwrite: OverwriteOption = False,
    fusion: FusionOption = None,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    discover: DiscoverOption = None,
) -> None:
    """Combine the microphones into one clearer channel, live.

    It finds the talker by itself and needs no geometry. Listen on headphones, or the microphones hear the beam.

    Example: wasn beamform -o talk.wav
    """
    from wasn.beamformer import session
    from wasn.beamformer.loudspeaker import Loudspeaker
    from wasn.client.listener import Listener
    from wasn.client.subscriber import Subscriber
    from wasn.recorder.background import BackgroundRecorder
    from wasn.recorder.names import Names
    from wasn.recorder.recorder import Recorder
    from wasn.service import Service, start_log

    check_seconds("--seconds", seconds, 0.01)
    start_log("wasn beamform")
    with Service() as service, ExitStack() as stack:
        outputs = []
        if output:
            recorder = BackgroundRecorder(Recorder(Names(output, overwrite), seconds=seconds, with_side=False))
            outputs.append(stack.enter_context(recorder).write)
        if device or not output:
            outputs.append(stack.enter_context(Loudspeaker(device)).play)
        subscriber = Subscriber(
            fusion, session.TOPICS, nodes=nodes or None, token=token, token_file=token_file, discover=discover or ()
        )
        session.beamform(Listener(stack.enter_context(subscriber), seconds), method, seconds, outputs, service)
    if subscriber.lost_frames:
        log.warning("%d frames were lost. If this machine is too slow, use fewer nodes.", subscriber.lost_frames)
    if output:
        print(recorder.summary())
