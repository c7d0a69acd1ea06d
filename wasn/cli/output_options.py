"""The options for the sound that `sync`, `record` and `beamform` write."""

from typing import Annotated, Literal

import typer

BitsOption = Annotated[
    Literal["16", "24", "float"] | None,
    typer.Option("--bits", help="The samples' format. Default: float for WAV, and 24 for FLAC."),
]
PerNodeOption = Annotated[
    bool, typer.Option("--per-node", help="Write one file for each node, such as OUT.node-NAME.wav.")
]
