"""`wasn fusion`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from wasn.cli.options import ConfigOption, DiscoverOption, InsecureOption, KeysOption, RememberOption, RequireKeysOption


def fusion(
    listen: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Where nodes connect. Default: tcp://127.0.0.1:5570.")
    ] = None,
    publish: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Where subscribers connect. Default: tcp://127.0.0.1:5571.")
    ] = None,
    also_publish: Annotated[
        str | None, Option(metavar="ENDPOINT", help="A second place for subscribers, such as tcp://0.0.0.0:5573.")
    ] = None,
    web: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Let invited browsers be nodes, as at 0.0.0.0:5574. Default: no.")
    ] = None,
    web_certificate: Annotated[
        Path | None, Option(metavar="FILE", help="The certificate for --web, in PEM. Default: a self-made one.")
    ] = None,
    web_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key, if that is in another file.")] = None,
    reference: Annotated[
        str | None, Option(metavar="NAME", help="The node whose clock the output has. Default: the first.")
    ] = None,
    estimator: Annotated[
        str | None, Option(metavar="E", help="auto (the default), or one paper's method alone: dxcp or fs-dxcp.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="Start from the rates that 'wasn calibrate -o' wrote.")
    ] = None,
    memory: Annotated[
        Path | None, Option(metavar="FILE", help="Keep the room's memory here. Default: in the user's state folder.")
    ] = None,
    remember: RememberOption = None,
    rate: Annotated[int | None, Option(metavar="HZ", help="The network's rate. Default: 16000.")] = None,
    size: Annotated[int | None, Option(metavar="SAMPLES", help="A frame's length. Default: 1024.")] = None,
    hop: Annotated[
        int | None, Option(metavar="SAMPLES", help="From one frame to the next. Default: a quarter of the size.")
    ] = None,
    max_wait_ms: Annotated[
        float | None, Option(metavar="MS", help="How long a frame waits for a late node. Default: it adapts to jitter.")
    ] = None,
    batch_ms: Annotated[
        float | None,
        Option(metavar="MS", help="Read once in this time: less CPU, more latency. Default: as the nodes allow."),
    ] = None,
    max_nodes: Annotated[int | None, Option(metavar="N", help="Refuse nodes past this many. Default: 128.")] = None,
    max_channels: Annotated[
        int | None, Option(metavar="N", help="Refuse nodes past this many channels in all. Default: 256.")
    ] = None,
    keys: KeysOption = None,
    insecure: InsecureOption = None,
    require_keys: RequireKeysOption = None,
    discover: DiscoverOption = None,
    config: ConfigOption = None,
) -> None:
    """Align the nodes' sound, and publish it.

    Example: wasn fusion --listen tcp://0.0.0.0:5570 --reference kitchen
    """
    from wasn.config import load_settings
    from wasn.errors import UsageError
    from wasn.fusion.settings import FusionSettings
    from wasn.service import Service

    settings = load_settings(
        FusionSettings,
        config,
        listen=listen,
        publish=publish,
        also_publish=also_publish,
        web=web,
        web_certificate=web_certificate,
        web_key=web_key,
        reference=reference,
        estimator=estimator,
        calibration=calibration,
        memory=memory,
        remember=remember,
        rate=rate,
        size=size,
        hop=hop,
        max_wait_ms=max_wait_ms,
        batch_ms=batch_ms,
        max_nodes=max_nodes,
        max_channels=max_channels,
        keys=keys,
        insecure=insecure,
        require_keys=require_keys,
        discover=discover,
    )
    if settings.web_certificate and settings.web is None:
        raise UsageError("A certificate has no use without --web HOST:PORT.")
    with Service() as service:
        from wasn.fusion.daemon import run_fusion

        run_fusion(settings, service)
