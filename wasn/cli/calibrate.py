"""`wasn calibrate`."""

import json
import math
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wasn.cli.long_job import conclude, long_job
from wasn.cli.options import FusionOption, TokenFileOption, TokenOption
from wasn.errors import UsageError

if TYPE_CHECKING:
    from wasn import Drift, Subscriber
    from wasn.files.calibration import Calibration

LISTEN_S, MAX_LISTEN_S = 30.0, 3600.0
PATIENCE_S = 5.0  # a fusion reports twice a second


def calibrate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Recordings; the first is the reference. Default: ask the fusion."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save it for 'wasn fusion --calibration'.")
    ] = None,
    fusion: FusionOption = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help=f"How long to listen to the fusion. Default: {LISTEN_S:g}.")
    ] = None,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
) -> None:
    """Measure each device's rate and start against the reference.

    It reads recordings or, given none, listens to a running fusion. The exit status is 1 if a device could not be
    measured.

    Example: wasn calibrate kitchen.wav hall.wav -o calibration.json
    """
    if files and any(option is not None for option in (fusion, seconds, token, token_file)):
        raise UsageError("Give either recordings or the options for a running fusion, not both.")
    if seconds is not None and not 1 <= seconds <= MAX_LISTEN_S:
        raise UsageError(f"--seconds must be from 1 to {MAX_LISTEN_S:g}, not {seconds:g}.")

    with long_job() as progress, ExitStack() as stack:
        from wasn import Subscriber
        from wasn.files.atomic import check_outputs, check_writable
        from wasn.offline.calibration import calibrate_reports
        from wasn.offline.jobs import calibrate_files

        if output:
            check_outputs([output], files or [])
            check_writable(output)
        if files:
            measurement = calibrate_files(files, progress)
        else:
            subscriber = Subscriber(fusion, "drift", timeout_s=PATIENCE_S, token=token, token_file=token_file)
            measurement = calibrate_reports(
                list(_listen(stack.enter_context(subscriber), seconds or LISTEN_S, progress))
            )
        calibration = measurement.calibration
        if output and len(calibration.rates_ppm()) > 1:  # an older calibration is better than an empty one
            calibration.save(output)
            measurement.remarks.extend(
                f"{name!r} cannot be a node's name, so the file has another; start that node with --name {mapped}"
                for name, mapped in calibration.node_names().items()
                if mapped != unicodedata.normalize("NFC", name)
            )
    if as_json:
        print(json.dumps(calibration.as_dict(), indent=2))
    else:
        _print_table(calibration)
    conclude(measurement.remarks, measurement.failures)


def _listen(
    subscriber: "Subscriber[Drift]", seconds: float, progress: Callable[[str, float], None]
) -> Iterator["Drift"]:
    yield subscriber.receive()
    start_s = time.monotonic()
    with suppress(KeyboardInterrupt):  # what has been heard is a result too
        while (share := (time.monotonic() - start_s) / seconds) < 1:
            progress("Listening to the fusion; Ctrl+C ends that early", share)
            yield subscriber.receive()


def _print_table(calibration: "Calibration") -> None:
    from wasn.files.names import printable

    rows = [("node", "rate (ppm)", "began later by (s)"), (calibration.reference, "reference", "")]
    rows += [
        (node.name, _with_std(node.sro_ppm, node.sro_std_ppm), _with_std(node.offset_s, node.offset_std_s))
        for node in calibration.nodes
    ]
    rows = [(printable(name), rate, offset) for name, rate, offset in rows]
    name_width, rate_width = (max(len(row[column]) for row in rows) + 2 for column in (0, 1))
    for name, rate, offset in rows:
        line, encoding = f"{name:{name_width}}{rate:{rate_width}}{offset}".rstrip(), sys.stdout.encoding
        print(line.encode(encoding, "replace").decode(encoding))


def _with_std(value: float | None, std: float | None) -> str:
    """To two digits of the uncertainty."""
    if value is None or std is None:
        return "not measured"
    std = max(std, 1e-4)
    decimals = min(4, max(0, 1 - math.floor(math.log10(std))))
    return f"{value:+.{decimals}f} ± {std:.{decimals}f}"
