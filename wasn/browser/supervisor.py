"""Runs the door's process for the fusion: starts it, passes on its refusals, and restarts it if it dies."""

import json
import logging
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wasn.children import DETACHED
from wasn.errors import UsageError, WasnError
from wasn.wire.endpoints import Endpoint

log = logging.getLogger(__name__)

FIRST_PAUSE_S, LAST_PAUSE_S = 1.0, 60.0


class DoorSettings(NamedTuple):
    web: str
    fusion: str  # a listener of the nodes' port, on loopback
    needs_key: bool
    rate: int
    keys: str  # this path and the next two are absolute
    certificate: str | None
    key: str | None


class DoorSupervisor:
    """Returns once the door listens. `on_refusal(name, text)` is called in another thread."""

    def __init__(self, settings: DoorSettings, on_refusal: Callable[[str | None, str], None]) -> None:
        self._on_refusal, self._closing = on_refusal, threading.Event()
        self.endpoint = self._start(settings)
        self._settings = settings._replace(web=str(self.endpoint))  # a restart keeps the port, even if 0 was asked for
        threading.Thread(target=self._supervise, name="door", daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        self._process.kill()
        self._process.wait()

    def _start(self, settings: DoorSettings) -> Endpoint:
        # From the folder above the package, so that it imports this wasn, and none of the user's files.
        command, folder = [sys.executable, "-m", "wasn.browser.door"], Path(__file__).parents[2]
        self._process = process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **DETACHED
        )
        assert process.stdin
        assert process.stdout
        with suppress(OSError):
            process.stdin.write(json.dumps(settings).encode() + b"\n")
            process.stdin.flush()
        match json.loads(process.stdout.readline() or "null"):
            case ["ready", endpoint]:
                return Endpoint.parse(endpoint, 0)
            case ["failed", is_usage, text]:
                self._reap()
                raise (UsageError if is_usage else WasnError)(text)
        raise WasnError(f"The door for browsers has ended with status {self._reap()}.")

    def _reap(self) -> int:
        with self._process as process:
            return process.wait()

    def _supervise(self) -> None:
        while True:
            assert self._process.stdout
            for line in self._process.stdout:
                self._on_refusal(*json.loads(line)[1:])
            trouble, pause_s = f"The door for browsers has ended with status {self._reap()}.", FIRST_PAUSE_S
            while True:
                if self._closing.wait(pause_s):
                    return
                log.warning("%s Starting it again.", trouble)
                try:
                    self._start(self._settings)
                    break
                except (WasnError, OSError) as error:
                    trouble, pause_s = str(error), min(2 * pause_s, LAST_PAUSE_S)
