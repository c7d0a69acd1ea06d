"""`wasn record`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wasn.cli.capture_options import NodesOption, OverwriteOption, SecondsOption, check_seconds
from wasn.cli.options import DiscoverOption, FusionOption, TokenFileOption, TokenOption
from wasn.cli.output_options import BitsOption, PerNodeOption


def record(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .wav or .flac file, or - for a WAV stream.")
    ],
    seconds: SecondsOption = None,
    split_seconds: Annotated[
        float | None, typer.Option(metavar="N", help="Begin a new part after so much sound. Default: at 4 GB.")
    ] = None,
    nodes: NodesOption = None,
    wait_for_lock: Annotated[
        bool, typer.Option("--wait-for-lock", help="Begin only when every node is aligned.")
    ] = False,
    bits: BitsOption = None,
    per_node: PerNodeOption = False,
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
    from wasn.client.chosen import ChosenListener
    from wasn.client.subscriber import Subscriber
    from wasn.recorder import session
    from wasn.recorder.opening import Opening
    from wasn.recorder.output import conclude, open_output
    from wasn.service import Service, start_log

    check_seconds("--seconds", seconds, 0.01)
    check_seconds("--split-seconds", split_seconds, 1)
    start_log("wasn record")
    subscribe = partial(Subscriber, fusion, token=token, token_file=token_file, discover=discover or ())
    with Service(patient=True) as service:
        sink = open_output(
            output, service, overwrite=overwrite, bits=bits, seconds=seconds, split_s=split_seconds, per_node=per_node
        )
        opening = Opening(sink.write, wait_for_lock, least_nodes=1 if nodes else 2)
        with sink, ChosenListener(subscribe, session.TOPICS, nodes, seconds) as listener:
            failures = session.record(listener, opening, sink, service)
            absent = listener.failures()
    unlocked = opening.not_locked and f"The lock never came, so nothing was written: {opening.not_locked}."
    conclude(sink, [*failures, *absent], absent[0] if absent else unlocked)
