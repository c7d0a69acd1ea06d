"""Shows a node's condition to its user: the microphone, the level, the state of the lock, and any fault."""

import logging
import math
import os
import shutil
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import Self

from wasn.node.source import Chunk, Source
from wasn.node.uplink import Uplink
from wasn.service import SECOND_NS
from wasn.wire.absence import likely_causes
from wasn.wire.connection import Connection

log = logging.getLogger(__name__)

ALONE_NS = 5 * SECOND_NS  # by then zeroconf has found a fusion that has moved
LEVEL_CHUNKS = 8  # about a quarter of a second
REDRAW_S = 0.25
METER_CELLS, METER_FLOOR_DBFS = 14, -70
STATES = {
    "reference": "locked, as the reference",
    "searching": "searching: it needs a few seconds of sound that the others hear too",
}


class Condition:
    """Logs each change. `summary` may be read from any thread."""

    def __init__(self, uplink: Uplink, connection: Connection, searches: bool) -> None:
        self._uplink, self._connection, self._searches = uplink, connection, searches
        self._chunks: deque[Chunk] = deque(maxlen=LEVEL_CHUNKS)
        self._alone_since_ns: int | None = None
        self._explained = False
        self._opened: tuple[str, int] | None = None
        self._device_fault: str | None = None
        self._sound_fault: str | None = None
        self._state = ""

    def update(self, source: Source, chunks: list[Chunk], now_ns: int) -> None:
        self._chunks += chunks
        if chunks and self._opened != (source.device, source.channels):
            self._opened = source.device, source.channels
            channels = f"{source.channels} channel{'s' * (source.channels != 1)}"
            log.info("capturing from %r: %s at %g Hz", source.device, channels, round(chunks[-1].rate))
        if source.fault != self._device_fault:
            self._device_fault = source.fault
            self._chunks.clear()
            log.warning("%s", source.fault or f"{source.device!r} works again")
        if self._uplink.joined:
            self._alone_since_ns, self._explained = None, False
            self._note_state()
        else:
            self._state = ""
            self._note_absence(now_ns)

    def summary(self) -> str:
        """The level as a bar and a number, and then the state."""
        level_dbfs, uplink = self._level_dbfs(), self._uplink
        share = 0 if level_dbfs is None else min(1, max(0, 1 - level_dbfs / METER_FLOOR_DBFS))
        state = (uplink.state or "joined") if uplink.joined else "waiting for the fusion"
        detail = self._device_fault or (uplink.joined and uplink.fault) or STATES.get(state, state)
        return f"[{'#' * round(share * METER_CELLS):{METER_CELLS}}] {_in_words(level_dbfs):>9}  {detail}"

    def _note_state(self) -> None:
        uplink = self._uplink
        state = "locked" if uplink.state == "holding" else uplink.state  # or each pause in the talk would be logged
        if state != self._state and state not in ("", "missing"):
            self._state = state
            log.info("%s (level: %s)", STATES.get(state, state), _in_words(self._level_dbfs()))
        if uplink.fault != self._sound_fault:
            self._sound_fault = uplink.fault
            log.warning("%s", uplink.fault or "the fusion finds its sound in order again")

    def _note_absence(self, now_ns: int) -> None:
        if self._alone_since_ns is None:
            self._alone_since_ns = now_ns
        if not self._explained and now_ns - self._alone_since_ns > ALONE_NS:
            self._explained = True
            threading.Thread(target=self._explain_absence, name="absence", daemon=True).start()

    def _explain_absence(self) -> None:
        address = self._connection.address
        causes = likely_causes(address, self._searches)
        if not self._uplink.joined:
            log.warning("no fusion answers at %s; still trying. %s", address, causes)

    def _level_dbfs(self) -> float | None:
        """Of the loudest channel, without DC. None for no sound at all."""
        blocks = [chunk.samples for chunk in list(self._chunks) if chunk.samples.size]
        powers = [float((block - block[:, :1]).var(axis=1).max()) for block in blocks]
        power = sum(powers) / len(powers) if powers else 0
        return 10 * math.log10(power) if 0 < power < math.inf else None


class StatusLine:
    """Keeps a condition's summary below the log, if both go to a terminal.

    It draws in a thread, because a terminal blocks while its user selects text.
    """

    def __init__(self, condition: Condition) -> None:
        self._condition = condition
        self._closing = threading.Event()
        self._shown = 0  # characters
        self._handlers = logging.getLogger("wasn").handlers if os.isatty(1) and os.isatty(2) else []

    def __enter__(self) -> Self:
        if self._handlers:
            self._handlers[0].addFilter(self._before_log_line)
            threading.Thread(target=self._run, name="status line", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._draw("")

    def _run(self) -> None:
        while not self._closing.wait(REDRAW_S):
            self._draw(self._condition.summary()[: shutil.get_terminal_size().columns - 1])

    def _before_log_line(self, _: logging.LogRecord) -> bool:
        self._draw("")
        return True

    def _draw(self, text: str) -> None:
        if text or self._shown:
            # The cursor goes back to the line's start, so a log line that slips in between only overwrites it.
            with suppress(OSError):
                os.write(1, f"\r{text:{self._shown}}\r".encode(sys.stdout.encoding, "replace"))
            self._shown = len(text)


def _in_words(level_dbfs: float | None) -> str:
    return "no sound" if level_dbfs is None else f"{level_dbfs:z.0f} dBFS"
