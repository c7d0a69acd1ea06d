"""The loop of `wasn record`."""

import logging
import time

from wasn.client.listener import Listener
from wasn.recorder.background import BackgroundRecorder
from wasn.recorder.merge import Merge
from wasn.service import Service
from wasn.wire.topics import Audio, Drift

TOPICS = ("delayed", "audio", "drift")
GIVE_UP_S = 10.0  # of no sound at all, before the live audio that is held goes to the disk as it is
BEHIND_S, CAUGHT_UP_S = 3.0, 1.0
STOP_PATIENCE_S = 1.0  # on stopping, `delayed/` may stand still this long
STOP_LIMIT_S = 10.0  # and catch up for this long

log = logging.getLogger(__name__)


def record(listener: Listener, recorder: BackgroundRecorder, service: Service) -> None:
    merge = Merge(recorder.write)
    behind = False
    try:
        while not (service.stopping or recorder.finished or listener.overdue):
            if isinstance(message := listener.receive(), Audio):
                merge.push(message)
            else:
                recorder.tend()
            if listener.silent_s > GIVE_UP_S:
                merge.flush()
            if merge.held_s < CAUGHT_UP_S if behind else merge.held_s > BEHIND_S:
                behind = not behind
                log.info("waiting for a node's backlog; the others' sound is kept" if behind else "caught up")
        if service.stopping:
            _catch_up(listener, merge)
    finally:
        merge.flush()


def _catch_up(listener: Listener, merge: Merge) -> None:
    """Reads on until what was captured before this moment is written."""
    stopped_s = moved_s = time.monotonic()
    drained, stop_ns = False, None
    while (now_s := time.monotonic()) - moved_s < STOP_PATIENCE_S and now_s - stopped_s < STOP_LIMIT_S:
        written_until_ns = merge.written_until_ns
        message = listener.receive() if drained else listener.receive(0)
        if message is None:
            drained = True
        elif isinstance(message, Audio):
            merge.push(message)
        elif isinstance(message, Drift) and drained and stop_ns is None:
            stop_ns = message.time_ns  # the first reading of the fusion's clock that is surely after the stop
        if not drained or merge.written_until_ns != written_until_ns:
            moved_s = time.monotonic()
        if stop_ns is not None and merge.written_until_ns >= stop_ns:
            return
