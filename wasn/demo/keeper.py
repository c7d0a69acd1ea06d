"""A small process that owns the demo's daemons and its temporary folder, and clears both away when stdin closes.

The system closes stdin however the demo ends, so not even `kill -9` leaves anything behind.
Out: the folder, as JSON. In: a JSON line `[name, arguments]` for each daemon. Its output goes to `name.log` in the
folder, and if it exits, its status goes to `name.status`.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

GRACE_S = 3.0  # a daemon ends within 2 s of SIGTERM


def _start(folder: Path, name: str, arguments: list[str]) -> subprocess.Popen[bytes]:
    with (folder / f"{name}.log").open("wb") as log:
        command = [sys.executable, "-m", "wasn", *arguments]
        daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def note_exit() -> None:
        status = daemon.wait()
        with contextlib.suppress(OSError):
            (folder / f"{name}.status").write_text(str(status))

    threading.Thread(target=note_exit).start()
    return daemon


def _stop(daemons: list[subprocess.Popen[bytes]]) -> None:
    for daemon in daemons:
        daemon.terminate()
    deadline_s = time.monotonic() + GRACE_S
    for daemon in daemons:
        with contextlib.suppress(subprocess.TimeoutExpired):
            daemon.wait(max(0, deadline_s - time.monotonic()))
        daemon.kill()
    for thread in threading.enumerate():
        if thread is not threading.current_thread():
            thread.join()


def main() -> None:
    # A service manager signals every process at once. The demo then ends, and that is this process's cue.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    daemons: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory(prefix="wasn-demo-") as folder, contextlib.suppress(BrokenPipeError):
        try:
            os.write(sys.stdout.fileno(), f"{json.dumps(folder)}\n".encode())  # fails if the demo has already ended
            for line in sys.stdin:
                daemons.append(_start(Path(folder), *json.loads(line)))
        finally:
            _stop(daemons)


if __name__ == "__main__":
    main()
