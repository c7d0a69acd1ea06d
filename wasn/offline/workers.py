"""Works ahead on other cores. Whatever fails there is simply left out, and the caller then does it itself.

The phase lock is many small steps in Python, so threads would not help it. Forked processes share the open recordings,
which only Linux allows safely.
"""

import gc
import multiprocessing
import os
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import TypeVar

Task = TypeVar("Task", bound=Hashable)
Result = TypeVar("Result")

MAX_WORKERS = 4  # each needs its own memory for a pair


def usable_cores() -> int:
    return min(len(os.sched_getaffinity(0)), MAX_WORKERS) if sys.platform == "linux" else 1


def ahead(
    work: Callable[[Task], Result], tasks: Sequence[Task], workers: int, progress: Callable[[float], None]
) -> dict[Task, Result]:
    """The results that `workers` processes gave. Empty if there is nothing to gain."""
    results: dict[Task, Result] = {}
    waiting = deque(tasks if min(workers, len(tasks)) > 1 else ())
    running: dict[Connection, tuple[Task, BaseProcess]] = {}
    try:
        while waiting or running:
            progress(1 - (len(waiting) + len(running)) / len(tasks))
            # The last task need not wait its turn, or it might run alone while the other cores idle.
            while waiting and len(running) < workers + (len(waiting) == 1):
                task = waiting.popleft()
                with suppress(OSError):
                    receiver, process = _fork(work, task)
                    running[receiver] = task, process
            ready = wait(list(running)) if running else []
            for receiver in [one for one in running if one in ready]:
                with receiver, suppress(EOFError, OSError):
                    results[running[receiver][0]] = receiver.recv()
                running.pop(receiver)[1].join()
    finally:
        for _, process in running.values():
            process.kill()
            process.join()
    return results


def both(here: Callable[[], Result], there: Callable[[], Result], workers: int) -> tuple[Result, Result]:
    """The results of both. With a worker to spare, that does the second meanwhile."""
    with ExitStack() as stack:
        receiver = None
        with suppress(OSError):
            if workers > 1:
                receiver, process = _fork(lambda _: there(), None)
                for end in (receiver.close, process.join, process.kill):
                    stack.callback(end)
        first = here()
        with suppress(EOFError, OSError):
            if receiver:
                return first, receiver.recv()
    return first, there()


def _fork(work: Callable[[Task], Result], task: Task) -> tuple[Connection, BaseProcess]:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run() -> None:
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl+C
            receiver.close()  # so that sending fails, and does not hang, once the parent is gone
            sender.send(work(task))
        finally:
            os._exit(0)  # without a traceback, and without flushing the parent's files

    process = context.Process(target=run, daemon=True)
    with sender, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of the progress bar's thread, whose locks no child takes
        gc.freeze()  # a child that freed one of our old decoders would wait for ever for its threads
        try:
            process.start()
        finally:
            gc.unfreeze()
    return receiver, process
