"""Runs `wasn` commands as child processes, collects their output, and ends them: for `wasn start` and `wasn demo`."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from wasn.errors import UsageError, WasnError

MAX_WAITING_LINES = 200  # older lines are dropped, so that a blocked terminal never blocks a child
STOP_S = 2.5  # a daemon ends within 2 s of being asked
WRONG_USAGE = 2
_LOG_LINE = re.compile(r"\d\d:\d\d:\d\d wasn ")

# Arguments for `Popen` that detach a child from the terminal, so that Ctrl+C reaches only the parent.
DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def child_environment() -> dict[str, str]:
    """The environment for `python -m wasn...`. It keeps a user's file, such as `signal.py`, from being imported."""
    environment = dict(os.environ)
    if Path(sys.path[0]) != Path(__file__).parents[1]:  # unless wasn itself is imported from the working folder
        environment["PYTHONSAFEPATH"] = "1"
    return environment


class Child:
    """One process. Its log lines are kept apart from what else it prints."""

    def __init__(self, command: list[str], environment: Mapping[str, str]) -> None:
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            encoding="utf-8",
            errors="replace",
            **DETACHED,
        )
        self.last_line = ""
        self._log: deque[str] = deque(maxlen=MAX_WAITING_LINES)
        self._printed: deque[str] = deque(maxlen=MAX_WAITING_LINES)
        self._reader = threading.Thread(target=self._read, name="child", daemon=True)
        self._reader.start()

    @property
    def status(self) -> int | None:
        """Its exit status. None until it has ended and all its output has been read."""
        return None if self._reader.is_alive() else self.process.wait()

    def take_log(self) -> Iterator[str]:
        while self._log:
            yield self._log.popleft()

    def printed(self, pattern: str) -> str | None:
        """The first group of `pattern`, if it has printed that."""
        match = re.search(pattern, "\n".join(list(self._printed)))
        return match[1] if match else None

    def error(self, what: str) -> WasnError:
        """Why it ended: its own error message, or else its status. `what` names it at the start of a sentence."""
        said = "\n".join(self._printed)
        if words := re.search(r"^wasn: (.*)", said, re.MULTILINE | re.DOTALL):
            return (UsageError if self.status == WRONG_USAGE else WasnError)(words[1])
        return WasnError(f"{what} has ended with status {self.status}. {said.rpartition(chr(10))[2]}".strip())

    def _read(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                (self._log if _LOG_LINE.match(line) else self._printed).append(line.rstrip())
                self.last_line = line.strip() or self.last_line


class Children:
    """Each child runs until this closes its port: see `wasn.cli.child`. One that is slow to stop is killed."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._children: list[Child] = []
        of_systemd = ("NOTIFY_SOCKET", "JOURNAL_STREAM")  # these are for the parent alone
        self._environment = {name: value for name, value in child_environment().items() if name not in of_systemd}
        self._environment |= {"PYTHONIOENCODING": "utf-8", "PYTHONUTF8": "1"}

    def start(self, command: str, *flags: str) -> Child:
        port = str(self._listener.getsockname()[1])
        self._children.append(Child([sys.executable, "-m", "wasn.cli.child", port, command, *flags], self._environment))
        return self._children[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.close()
        deadline_s = time.monotonic() + STOP_S
        for child in self._children:
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(max(0, deadline_s - time.monotonic()))
            child.process.kill()
            child.process.wait()
