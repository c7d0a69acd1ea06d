"""The file that keeps the room's memory. Nothing that goes wrong with it stops the fusion."""

import logging
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from wasn.engine.memory import MAX_BYTES, DamagedError, decode
from wasn.errors import WasnError
from wasn.files.atomic import replacing, write_error
from wasn.files.names import printable
from wasn.service import SECOND_NS

log = logging.getLogger(__name__)

# Soon after a lock there is most to learn. Later, an SD card is spared.
FIRST_INTERVAL_NS, LAST_INTERVAL_NS, GROWTH = 10 * SECOND_NS, 1800 * SECOND_NS, 1.4
HASTEN_NS = 600 * SECOND_NS  # nodes that keep coming and going bring the short intervals back only this often


def default_path(port: int) -> Path:
    """One for each port, since each room has a fusion of its own."""
    if service_folder := os.environ.get("STATE_DIRECTORY"):
        folder = Path(service_folder.split(os.pathsep)[0])
    else:
        base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_STATE_HOME") or "~/.local/state"
        folder = Path(os.path.expanduser(base), "wasn")
    return folder / f"room-{port}.memory"


class MemoryFile:
    def __init__(self, path: Path | None) -> None:
        """Without a path, it does nothing."""
        self._path = path
        self._writer = ThreadPoolExecutor(1)  # an SD card can take a second to sync
        self._saved: bytes | None = None
        self._interval_ns = FIRST_INTERVAL_NS
        self._due_ns: int | None = None
        self._hastened_ns: int | None = None
        self._warned = False

    def load(self, rate: int) -> bytes | None:
        """A file that may be somebody else's, or a newer wasn's, is left alone from here on."""
        if self._path is None:
            return None
        label = printable(str(self._path))
        try:
            if self._path.exists() and not self._path.is_file():
                raise WasnError("it is not a regular file")
            with self._path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
            decode(data, rate)
        except FileNotFoundError:
            return None
        except DamagedError as error:
            log.warning("%s: %s. The room is learned anew, and the file will be replaced.", label, error)
            return None
        except (WasnError, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            log.warning("%s: %s. The room is not remembered; name another file with --memory.", label, cause)
            self._path = None
            return None
        self._saved = data
        return data

    def note_lock(self, now_ns: int) -> None:
        """A node has locked, so there is something new to keep."""
        if self._hastened_ns is None or now_ns - self._hastened_ns > HASTEN_NS:
            self._hastened_ns, self._interval_ns, self._due_ns = now_ns, FIRST_INTERVAL_NS, now_ns + FIRST_INTERVAL_NS

    def keep(self, memory: Callable[[], bytes], now_ns: int) -> None:
        if self._due_ns is not None and now_ns >= self._due_ns:
            self._due_ns = now_ns + self._interval_ns
            self._interval_ns = min(round(GROWTH * self._interval_ns), LAST_INTERVAL_NS)
            self._save(memory)

    def close(self, memory: Callable[[], bytes]) -> None:
        if self._due_ns is not None:
            self._save(memory)
        self._writer.shutdown()

    def _save(self, memory: Callable[[], bytes]) -> None:
        if self._path is not None:
            self._writer.submit(self._write, self._path, memory())

    def _write(self, path: Path, data: bytes) -> None:
        if data == self._saved:
            return
        try:
            with suppress(OSError):  # `replacing` names the cause
                path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write_bytes(data)
            self._saved, self._warned = data, False
        except (WasnError, OSError) as error:
            if not self._warned:
                cause = write_error(path, error.strerror) if isinstance(error, OSError) else error
                log.warning("%s. After a restart, the channels will have new constant offsets.", str(cause).rstrip("."))
            self._warned = True
