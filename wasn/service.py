"""What long-running commands need of the system: a clock, signals, a log, and systemd's readiness and watchdog."""

import contextlib
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from types import TracebackType
from typing import Self

SECOND_NS, MS_NS = 1_000_000_000, 1_000_000
WATCHDOG_INTERVAL_NS = SECOND_NS // 2
STOP_S = 1.8  # a signal ends a daemon within 2 s, whatever it is stuck in
HURRY_S = 10.0  # a `patient` command ends this long after a second signal
SAME_SIGNAL_NS = 100 * MS_NS  # `timeout` and other wrappers deliver one signal twice

if sys.platform in ("linux", "darwin"):
    # Monotonic, but unlike `time.monotonic` it runs on while the machine sleeps.
    now_ns: Callable[[], int] = partial(time.clock_gettime_ns, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
else:
    now_ns = time.perf_counter_ns  # on Windows, `time.monotonic` ticks only every 16 ms


def start_log(prefix: str) -> None:
    # On a copy of stderr, because the original is silenced while PortAudio probes devices.
    stream = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    handler = logging.StreamHandler(stream)
    handler.setFormatter(logging.Formatter(f"{stamp}{prefix}: %(message)s", "%H:%M:%S"))
    logger = logging.getLogger("wasn")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


class Service:
    """Turns SIGINT and SIGTERM into `stopping`, and tells systemd, if it listens, how the working loop is doing.

    A command that is still inside the block `STOP_S` after a signal ends there, with status 1. A `patient` one has
    sound to save: it takes all the time that it needs, also when its terminal closes, until a second signal sets
    `hurried`.
    """

    def __init__(self, patient: bool = False) -> None:
        self.stopping = self.hurried = False
        self._patient = patient
        self._stopped_ns = 0
        self._finished = False
        self._next_watchdog_ns = 0
        self._address = os.environ.get("NOTIFY_SOCKET", "") if hasattr(socket, "AF_UNIX") else ""

    def __enter__(self) -> Self:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if self._patient:
            others = (getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name))
            numbers += [number for number in others if signal.getsignal(number) == signal.SIG_DFL]  # respects nohup
        self._handlers = {number: signal.signal(number, self._stop) for number in numbers}
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._finished = error is None
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def ready(self) -> None:
        self._notify(b"READY=1")

    def alive(self, at_ns: int) -> None:
        """Call it from the working loop, so that systemd restarts the daemon if that loop hangs."""
        if at_ns >= self._next_watchdog_ns:
            self._next_watchdog_ns = at_ns + WATCHDOG_INTERVAL_NS
            self._notify(b"WATCHDOG=1")

    def _stop(self, *_: object) -> None:
        if not self.stopping:
            self.stopping, self._stopped_ns = True, now_ns()
            if not self._patient:
                self._end_within(STOP_S)
        elif self._patient and not self.hurried and now_ns() - self._stopped_ns > SAME_SIGNAL_NS:
            self.hurried = True
            self._end_within(HURRY_S)

    def _end_within(self, seconds: float) -> None:
        def end() -> None:
            if not self._finished:
                complaint = f"wasn: did not finish within {seconds:g} s of the signal, and gave up the rest\n".encode()
                # In a thread of its own, because a full stderr may be the very thing that the command is stuck in.
                saying = threading.Thread(target=os.write, args=(2, complaint), daemon=True)
                saying.start()
                saying.join(0.1)
            os._exit(0 if self._finished else 1)

        last_resort = threading.Timer(seconds, end)
        last_resort.daemon = True
        last_resort.start()

    def _notify(self, state: bytes) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
                notifier.setblocking(False)
                notifier.sendto(state, address)
