"""`wasn beamform`."""

import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from wasn.cli.capture_options import NodesOption, OverwriteOption, SecondsOption, check_seconds
from wasn.cli.options import DiscoverOption, FusionOption, TokenFileOption, TokenOption
from wasn.cli.output_options import BitsOption

log = logging.getLogger(__name__)


def beamform(
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Do not play: write a .wav or .flac file, or - for a stream."
        ),
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT", help="Play here, also with -o: an output's number, words of its name, or 'default'."
        ),
    ] = None,
    method: Annotated[
        Literal["mvdr", "delay-and-sum"], typer.Option(help="mvdr removes more noise; delay-and-sum costs less.")
    ] = "mvdr",
    seconds: SecondsOption = None,
    nodes: NodesOption = None,
    bits: BitsOption = None,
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
    from wasn.client.chosen import ChosenListener
    from wasn.client.subscriber import Subscriber
    from wasn.recorder.output import conclude, open_output
    from wasn.service import Service, start_log

    check_seconds("--seconds", seconds, 0.01)
    start_log("wasn beamform")
    subscribe = partial(Subscriber, fusion, token=token, token_file=token_file, discover=discover or ())
    with Service(patient=output is not None) as service, ExitStack() as stack:
        sink, file, outputs = None, None, []
        if output:
            sink = open_output(output, service, overwrite=overwrite, bits=bits, seconds=seconds, is_beam=True)
            write = stack.enter_context(sink).write
            if str(output) == "-":
                outputs.append(write)
            else:
                file = write
        if device or not output:
            outputs.append(stack.enter_context(Loudspeaker(device)).play)
        listener = stack.enter_context(ChosenListener(subscribe, session.TOPICS, nodes, seconds))
        failures = session.beamform(
            listener, method, seconds, outputs, file, lambda: service.stopping or bool(sink and sink.finished)
        )
        absent = listener.failures()
    if lost := listener.subscriber.lost_frames:
        log.warning("%d frames were lost. If this machine is too slow, use fewer nodes.", lost)
    conclude(sink, [*failures, *absent], absent[0] if absent else None)
