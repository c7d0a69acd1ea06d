"""Writes to a reader that may be slow, stuck or gone, without ever making the caller wait."""

import errno
import logging
import os
import stat
import sys
import threading
import time
from collections import deque
from contextlib import suppress

from wasn.errors import WasnError
from wasn.service import Service

MAX_WAITING_S = 120.0  # more than a back-fill brings at once
MAX_WAITING_BYTES = 256 * 2**20
WRITE_BYTES = 4096  # small, so that a slow reader's progress shows
STOP_PATIENCE_S = 1.0  # after a signal, the reader may stand still this long
TURN_S = 0.05
READER_LEFT = (errno.EPIPE, errno.ECONNRESET, errno.EINVAL)  # the last is how Windows says it

log = logging.getLogger(__name__)


def _open_direct(descriptor: int) -> int | None:
    """A new descriptor for the same output, whose writes never wait for a reader. None if there can be none."""
    with suppress(OSError):
        mode = os.fstat(descriptor).st_mode
        if stat.S_ISREG(mode):
            return os.dup(descriptor)
        if sys.platform == "linux" and stat.S_ISFIFO(mode):
            # Opened anew, because a duplicate would share its blocking mode with every process that has this pipe.
            return os.open(f"/proc/self/fd/{descriptor}", os.O_WRONLY | os.O_NONBLOCK)
    return None


class Pipe:
    """When too much waits, the oldest sound is dropped, in whole pieces.

    Waking a thread costs more than a write, so the thread gets only what the output cannot take at once.
    """

    def __init__(self, descriptor: int, service: Service) -> None:
        self.descriptor = descriptor
        self.reader_left = False
        self.dropped_s = 0.0
        self._service = service
        self._pieces: deque[tuple[bytes, float]] = deque()
        self._waiting_bytes, self._waiting_s = 0, 0.0
        self._writing, self._writing_s = b"", 0.0  # the thread's piece, which has begun and so cannot be dropped
        self._direct: int | None = None
        self._lock = threading.Lock()  # taken directly, which is faster than through the condition
        self._changed = threading.Condition(self._lock)
        self._closing = False
        self._moved_s = 0.0
        self._error: OSError | None = None
        self._thread: threading.Thread | None = None

    def start(self, header: bytes) -> None:
        self._direct, self._writing = _open_direct(self.descriptor), header
        # A daemon, because nothing can end a write to a reader that is stuck.
        self._thread = threading.Thread(target=self._run, name="wasn-pipe", daemon=True)
        self._thread.start()

    def write(self, data: bytes, seconds: float) -> None:
        self._check()
        with self._lock:
            if not self._writing and not self._pieces and (written := self._write_directly(data)):
                if written < len(data):
                    self._writing, self._writing_s = data[written:], seconds
                    self._changed.notify()
                return
            self._pieces.append((data, seconds))
            self._waiting_bytes += len(data)
            self._waiting_s += seconds
            while self._waiting_s > MAX_WAITING_S or self._waiting_bytes > MAX_WAITING_BYTES:
                if not self.dropped_s:
                    log.warning("the reader is too slow, so the oldest sound is dropped")
                self.dropped_s += self._pop()[1]
            self._changed.notify()

    def close(self) -> None:
        """Waits until the reader has it all. After a signal, it waits only while the reader goes on reading."""
        direct, self._direct = self._direct, None
        if direct is not None:
            with suppress(OSError):
                os.close(direct)
        with self._lock:
            self._closing, self._moved_s = True, time.monotonic()
            self._changed.notify()
        told_s = time.monotonic() + STOP_PATIENCE_S
        while self._thread and self._thread.is_alive():
            self._thread.join(TURN_S)
            stuck = self._service.stopping and time.monotonic() - self._moved_s > STOP_PATIENCE_S
            if self._thread.is_alive() and (stuck or self._service.hurried):
                with self._lock:
                    self.dropped_s += self._writing_s
                    while self._pieces:
                        self.dropped_s += self._pop()[1]
                return
            if told_s and time.monotonic() > told_s:
                told_s = 0
                log.info("waiting for the reader to take the last %.1f s", self._waiting_s)
        self._check()

    def _check(self) -> None:
        if self._error:
            raise WasnError(f"Standard output cannot be written: {self._error.strerror}")

    def _write_directly(self, data: bytes) -> int:
        try:
            return 0 if self._direct is None else os.write(self._direct, data)
        except OSError:  # the pipe is full, or the thread will meet the same error
            return 0

    def _pop(self) -> tuple[bytes, float]:
        data, seconds = self._pieces.popleft()
        self._waiting_bytes -= len(data)
        self._waiting_s -= seconds
        return data, seconds

    def _run(self) -> None:
        try:
            while True:
                self._send(memoryview(self._writing))
                with self._lock:
                    self._writing, self._writing_s = b"", 0
                    self._changed.wait_for(lambda: self._writing or self._pieces or self._closing)
                    if not self._writing:
                        if not self._pieces:
                            return
                        self._writing, self._writing_s = self._pop()
        except OSError as error:
            self.reader_left = error.errno in READER_LEFT
            self._error = None if self.reader_left else error

    def _send(self, rest: memoryview) -> None:
        while rest:
            try:
                rest = rest[os.write(self.descriptor, rest[:WRITE_BYTES]) :]
                self._moved_s = time.monotonic()
            except BlockingIOError:  # a parent such as Node.js hands over a pipe that does not block
                time.sleep(TURN_S / 10)
