"""The options that several commands share. A token's text is read by `wasn.wire.tokens.find_token`."""

from pathlib import Path
from typing import Annotated

import typer


def _fusion_option(port: int) -> typer.models.OptionInfo:
    return typer.Option(
        "--fusion",
        metavar="ENDPOINT",
        help=f"Where the fusion is. Default: as the token says, or tcp://127.0.0.1:{port}.",
    )


NodeEndpointOption = Annotated[str | None, _fusion_option(5570)]
FusionOption = Annotated[str | None, _fusion_option(5571)]
TokenOption = Annotated[
    str | None,
    typer.Option(
        "--token",
        metavar="TOKEN",
        help="What 'wasn invite' printed. It shows in process lists, so prefer --token-file or WASN_TOKEN.",
    ),
]
TokenFileOption = Annotated[
    Path | None, typer.Option("--token-file", metavar="FILE", help="A file with the token. Default: WASN_TOKEN_FILE.")
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML file of settings, which flags override.")
]
DiscoverOption = Annotated[
    list[str] | None,
    typer.Option("--discover", metavar="INTERFACE", help="Use zeroconf on this interface, or on 'all'. Repeatable."),
]
KeysOption = Annotated[
    Path | None,
    typer.Option("--keys", metavar="FOLDER", help="The fusion's keys. Default: WASN_KEYS, or ~/.config/wasn/keys."),
]
InsecureOption = Annotated[
    bool | None, typer.Option("--insecure", help="Ask nobody for a key: anyone on the network can listen and join.")
]
RequireKeysOption = Annotated[
    bool | None, typer.Option("--require-keys", help="Ask for keys on loopback too, on a machine with other users.")
]
MinNodesOption = Annotated[
    int, typer.Option("--min-nodes", metavar="N", min=1, help="With fewer nodes, the array does not count as in sync.")
]
RememberOption = Annotated[
    bool | None,
    typer.Option(
        "--remember/--no-memory", help="Whether each channel returns to its offset after a restart. Default: yes."
    ),
]
