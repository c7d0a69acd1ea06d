"""The loop of `wasn record`."""

import logging
import math
import time

from wasn.client.listener import TURN_S, Listener
from wasn.recorder.merge import Merge
from wasn.recorder.opening import Opening
from wasn.recorder.output import Output
from wasn.service import Service
from wasn.wire.names import one_line
from wasn.wire.topics import Audio, Drift

TOPICS = ("delayed", "audio", "drift")
GIVE_UP_S = 10.0  # of no sound at all, before the live audio that is held goes to the disk as it is
BEHIND_S, CAUGHT_UP_S = 3.0, 1.0
TAIL_S = 2.0  # the longest that sound captured before the stop can take to arrive
STOP_PATIENCE_S = 1.0  # on stopping, `delayed/` may stand still this long
BACKLOG_PATIENCE_S = 10.0  # or this long, if the nodes that it waits for are back and send their backlog

log = logging.getLogger(__name__)


def record(listener: Listener, opening: Opening, output: Output, service: Service) -> list[str]:
    """Returns a line for each thing that it gave up."""
    merge = Merge(opening.write)
    behind = False
    try:
        while not (service.stopping or output.finished or listener.overdue):
            if isinstance(message := listener.receive(), Audio):
                merge.push(message)
            else:
                output.tend()
            if isinstance(message, Drift):
                opening.notice(message)
            if listener.silent_s > GIVE_UP_S:
                merge.flush()
            if merge.held_s < CAUGHT_UP_S if behind else merge.held_s > BEHIND_S:
                behind = not behind
                log.info("waiting for a node's backlog; the others' sound is kept" if behind else "caught up")
        if output.finished:
            return []
        if service.stopping:
            _catch_up(listener, merge, output, service)
            return _given_up(merge, listener.left, service.hurried)
    finally:
        merge.flush()
        opening.flush()
    return ["The sound stopped before --seconds were over."]


def _catch_up(listener: Listener, merge: Merge, output: Output, service: Service) -> None:
    """Reads on until what was captured before this moment is written, for as long as that makes progress."""
    if merge.held_s > CAUGHT_UP_S:
        log.info("finishing: %.1f s wait for a node's backlog. Ctrl+C again saves them as they are.", merge.held_s)
    moved_s, drained_s, stop_ns = time.monotonic(), math.inf, None
    while not (output.finished or (merge.sealed and not merge.held_s)):
        written, drained = merge.written, drained_s < math.inf
        message = listener.receive(TURN_S if drained and not service.hurried else 0)
        now_s = time.monotonic()
        if message is None:
            drained_s = min(drained_s, now_s)
        elif isinstance(message, Audio):
            merge.push(message)
            if stop_ns is not None and message.time_ns >= stop_ns:
                merge.sealed = True
        elif isinstance(message, Drift) and drained and stop_ns is None:
            stop_ns = message.time_ns  # the first reading of the fusion's clock that is surely after the stop
        merge.sealed |= now_s - drained_s > TAIL_S
        if not drained or merge.written != written:
            moved_s = now_s
        if message is None and service.hurried:
            return
        if now_s - moved_s > STOP_PATIENCE_S and (
            now_s - moved_s > BACKLOG_PATIENCE_S or not merge.lacking_s.keys() - merge.cut_off
        ):
            return


def _given_up(merge: Merge, left: set[str], hurried: bool) -> list[str]:
    """The back-fill that was not waited for. The gap of a node that has left, or is still cut off, is no failure."""
    # After a second signal, it is too soon to tell which nodes are cut off.
    excused = set() if hurried and merge.held_s > CAUGHT_UP_S else merge.cut_off
    lacking = {node: seconds for node, seconds in merge.lacking_s.items() if node not in excused | left}
    if not lacking:
        return []
    amounts = ", ".join(f"{seconds:.2f} s of {one_line(node)}" for node, seconds in lacking.items())
    cause = "Stopped before the back-fill was complete" if hurried else "The back-fill stood still"
    return [f"{cause}: gave up {amounts}. All else is saved."]
