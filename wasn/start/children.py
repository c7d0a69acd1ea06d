"""Starts `wasn` commands, collects what they say, and ends them."""

import re
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

from wasn.errors import UsageError, WasnError
from wasn.service import child_environment
from wasn.wire.endpoints import LOOPBACK

MAX_WAITING_LINES = 200  # a terminal that stands still loses lines, and holds up no child
STOP_S = 2.5  # a daemon ends within 2 s of being asked
WRONG_USAGE = 2
_LOG_LINE = re.compile(r"\d\d:\d\d:\d\d wasn ")


class Child:
    def __init__(self, command: list[str], environment: Mapping[str, str]) -> None:
        # Apart from the terminal, so that Ctrl+C reaches only the parent, and each child is asked to stop once.
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._log: deque[str] = deque(maxlen=MAX_WAITING_LINES)
        self._printed: deque[str] = deque(maxlen=MAX_WAITING_LINES)
        self._reader = threading.Thread(target=self._read, name="child", daemon=True)
        self._reader.start()

    @property
    def status(self) -> int | None:
        """Its exit status, once all that it said has been read."""
        return None if self._reader.is_alive() else self.process.wait()

    def take_log(self) -> Iterator[str]:
        while self._log:
            yield self._log.popleft()

    def printed(self, pattern: str) -> str | None:
        """The first group of `pattern`, if it has printed that."""
        match = re.search(pattern, "\n".join(list(self._printed)))
        return match[1] if match else None

    def error(self, what: str) -> WasnError:
        """Why it ended, in its own words if it left any."""
        said = "\n".join(self._printed)
        if words := re.search(r"^wasn: (.*)", said, re.MULTILINE | re.DOTALL):
            return (UsageError if self.status == WRONG_USAGE else WasnError)(words[1])
        return WasnError(f"{what} has ended with status {self.status}. {said.rpartition(chr(10))[2]}".strip())

    def _read(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                (self._log if _LOG_LINE.match(line) else self._printed).append(line.rstrip())


class Children:
    """Each runs for as long as this listens: see `wasn.cli.child`."""

    def __init__(self, keys: Path) -> None:
        self._listener = socket.create_server((LOOPBACK, 0))
        self._children: list[Child] = []
        for_us = ("NOTIFY_SOCKET", "JOURNAL_STREAM")
        self._environment = {name: value for name, value in child_environment().items() if name not in for_us}
        self._environment |= {"WASN_KEYS": str(keys), "PYTHONIOENCODING": "utf-8", "PYTHONUTF8": "1"}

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


def as_flags(settings: Any) -> list[str]:
    """The flags that give a daemon these settings. A setting has its flag's name."""
    flags = []
    for entry in fields(settings):
        flag, value = "--" + entry.name.replace("_", "-"), getattr(settings, entry.name)
        if value == entry.default:
            continue
        if entry.name == "remember":
            flags.append("--no-memory")
        elif value is True:
            flags.append(flag)
        elif entry.name == "channels":
            flags.append(f"{flag}={','.join(map(str, value))}")
        else:
            flags += [f"{flag}={item}" for item in (value if isinstance(value, tuple) else [value])]
    return flags
