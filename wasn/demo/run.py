"""The demo, once its fusion is starting: starts the nodes and the dashboard, measures, and prints the result."""

import contextlib
import time
from pathlib import Path

import soundfile
from rich.console import Console
from rich.text import Text

from wasn import Audio, Drift, Subscriber, Timeout, extras
from wasn.dashboard.terminal import open_console
from wasn.demo import scene
from wasn.demo.daemons import START_TIMEOUT_S, Daemons
from wasn.demo.display import ProgressDisplay, result
from wasn.demo.meter import AlignmentMeter
from wasn.errors import WasnError
from wasn.service import Service
from wasn.wire.topics import Message

MIN_SPAN_S = 2.0  # of locked audio, for a result worth printing
AMPLE_S = 25.0  # a run this long without a result has failed


def run(daemons: Daemons, folder: Path, seconds: float) -> None:
    console = open_console()
    devices = scene.devices()
    listening = daemons.wait_for("fusion", r"listening for nodes on (\S+)")
    publishing = daemons.wait_for("fusion", r"publishing on (\S+)")
    _start_nodes(daemons, folder, devices, listening)
    _announce(console, _start_dashboard(daemons, publishing), publishing)
    meter = AlignmentMeter(devices)
    with Service() as service, Subscriber(publishing, ["drift", "audio"]) as subscriber:
        elapsed_s = _watch(subscriber, daemons, service, meter, ProgressDisplay(console, meter, seconds), seconds)
        _conclude(console, meter, elapsed_s)


def _start_nodes(daemons: Daemons, folder: Path, devices: list[scene.SimulatedDevice], fusion: str) -> None:
    start_at = time.time()
    for device in devices:
        file = folder / f"{device.name}.wav"
        try:
            soundfile.write(file, device.recorded, scene.RATE, "FLOAT")
        except soundfile.SoundFileError:
            raise WasnError(f"The demo needs 8 MB of room in {folder.parent}. Free some, or set TMPDIR.") from None
        playing = ["--file", file, "--loop", "--start-at", start_at, f"--clock-ppm={device.clock_ppm}"]
        daemons.start(device.name, "node", "--name", device.name, "--fusion", fusion, *playing)


def _start_dashboard(daemons: Daemons, fusion: str) -> str | None:
    if not extras.is_installed("dashboard"):
        return None
    daemons.start("dashboard", "dashboard", "--fusion", fusion, "--port", 0)
    return daemons.wait_for("dashboard", r"dashboard at (\S+)")


def _announce(console: Console, dashboard: str | None, publishing: str) -> None:
    absent = Text(f"not installed. {extras.how_to_install('dashboard')}")
    console.print(Text.assemble("  Dashboard:  ", Text(dashboard, "bold underline") if dashboard else absent))
    console.print(Text.assemble("  Subscribe:  ", (publishing, "bold"), "\n"))


def _watch(
    subscriber: Subscriber[Message],
    daemons: Daemons,
    service: Service,
    meter: AlignmentMeter,
    progress: ProgressDisplay,
    seconds: float,
) -> float:
    """Runs for `seconds` from when the last node has joined, and returns how long that really was."""
    called_s = time.monotonic()
    joined_s: float | None = None
    report, elapsed_s = None, 0.0
    with progress:
        while elapsed_s < seconds and not service.stopping:
            message = None
            with contextlib.suppress(Timeout):
                message = subscriber.receive(timeout_s=0.2)
            now_s = time.monotonic()
            if isinstance(message, Audio):
                meter.take(message)
            elif not service.stopping:
                daemons.check()
            if isinstance(message, Drift) and len(message.nodes) > len(meter.channels):
                report, joined_s = message, joined_s or now_s
                progress.show(report, now_s - joined_s)
            if joined_s:
                elapsed_s = now_s - joined_s
            elif now_s - called_s > START_TIMEOUT_S:
                raise WasnError(f"The demo's nodes did not reach its fusion within {START_TIMEOUT_S:.0f} s.")
        if report:
            progress.show(report, elapsed_s, last=True)
    return elapsed_s


def _conclude(console: Console, meter: AlignmentMeter, elapsed_s: float) -> None:
    console.print()
    for name, channel in meter.channels.items():
        if channel.wrong_blocks:
            raise WasnError(f"{name} was published as aligned, but {channel.wrong_blocks} times held the wrong sound.")
    unmeasured = " and ".join(name for name, channel in meter.channels.items() if channel.span_s < MIN_SPAN_S)
    if not unmeasured:
        console.print(result(meter))
    elif elapsed_s < AMPLE_S:
        console.print("That was too short to lock and then measure the misalignment. Try: wasn demo --seconds 30")
    else:
        raise WasnError(f"No aligned audio came from {unmeasured} in {elapsed_s:.0f} s. Is this machine overloaded?")
