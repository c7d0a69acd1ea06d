"""The demo's temporary folder. A small process of its own makes it, and deletes it when its stdin closes.

The system closes stdin however the demo ends, so not even `kill -9` leaves the folder behind.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wasn.children import DETACHED, child_environment
from wasn.errors import WasnError

DELETE_S = 5.0  # Windows deletes no open file, and the nodes of a demo that was killed take a moment to end


@contextmanager
def temporary_folder() -> Iterator[Path]:
    command, pipe = [sys.executable, "-m", "wasn.demo.folder"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=child_environment(), **DETACHED) as owner:
        try:
            assert owner.stdout
            if not (line := owner.stdout.readline()):
                raise WasnError("The demo cannot make a temporary folder. Set TMPDIR to one that you may write to.")
            yield Path(json.loads(line))
        finally:
            owner.communicate()  # after Ctrl+C, leaving the `with` would not wait for it


def main() -> None:
    # A service manager signals every process at once. This one must outlast the demo.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    folder = tempfile.mkdtemp(prefix="wasn-demo-")
    with suppress(OSError):  # the demo has already ended
        os.write(sys.stdout.fileno(), f"{json.dumps(folder)}\n".encode())
        sys.stdin.read()
    deadline_s = time.monotonic() + DELETE_S
    while True:
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder) or time.monotonic() > deadline_s:
            return
        time.sleep(0.1)


if __name__ == "__main__":
    main()
