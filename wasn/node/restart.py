"""Runs the node's command again in a fresh process, which is the only way out of a driver that hangs."""

import json
import os
import signal
import subprocess
import sys
import threading
from typing import NoReturn

from wasn.node.identity import DeviceIdentity

DEVICE = "WASN_RESTARTED_WITH_IDENTITY"  # as JSON; null stands for the system's default input
FIRST_PROCESS = "WASN_RESTARTED_BY"  # on Windows, the id of the process that waits for this one
RESTART_STATUS = 75  # asks that process for another restart


def was_restarted() -> bool:
    return DEVICE in os.environ


def inherited_identity() -> DeviceIdentity | None:
    fields = json.loads(os.environ.get(DEVICE, "null"))
    return DeviceIdentity(*fields) if fields else None


def start_afresh(identity: DeviceIdentity | None) -> NoReturn:
    os.environ[DEVICE] = json.dumps(identity)
    command = [sys.executable, *sys.orig_argv[1:]]
    if sys.platform != "win32":
        os.execv(sys.executable, command)
    # Windows cannot replace a process. Its `execv` splits arguments at spaces, and tells whoever started the node that
    # it has ended. So the first process stays, and runs one fresh process after another.
    if FIRST_PROCESS in os.environ:
        os._exit(RESTART_STATUS)
    os.environ[FIRST_PROCESS] = str(os.getpid())
    for number in (signal.SIGINT, signal.SIGBREAK):
        signal.signal(number, lambda *_: None)  # the console sends it to the fresh process too
    while (status := subprocess.call(command)) == RESTART_STATUS:
        pass
    os._exit(min(status, 255))  # a crash's status does not fit; a normal exit would call into the driver


def stop_with_first_process() -> None:
    """On Windows, a restarted node stops when the process that its user started is killed."""
    if sys.platform == "win32" and FIRST_PROCESS in os.environ:
        import _winapi

        first = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, int(os.environ[FIRST_PROCESS]))

        def wait() -> None:
            _winapi.WaitForSingleObject(first, _winapi.INFINITE)
            signal.raise_signal(signal.SIGTERM)

        threading.Thread(target=wait, name="first process", daemon=True).start()
