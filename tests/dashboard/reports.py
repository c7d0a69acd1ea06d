"""Made-up reports, and a publisher that repeats one, for what a real fusion would refuse or take long to set up."""

import contextlib
import itertools
import threading
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tests.client.published import RATE, Publisher, audio, rows
from wasn import Drift, Event, NodeStatus

HOSTILE = "<img src=x onerror=alert(1)>\"'\\ [bold red]:smile: \x1b[2J\r\nwasn_in_sync 1"
MEASURED = {
    "sro_ppm": 62.5,
    "sro_std_ppm": 0.1,
    "delay_samples": 100.0,
    "delay_std_samples": 0.01,
    "level_dbfs": -30.0,
    "round_trip_ms": 2.0,
}


def node(name, state="locked", **fields):
    return NodeStatus(name, state, **MEASURED | fields)


def report(*nodes):
    return Drift("stream", time.time_ns(), 16_000, nodes[0].name if nodes else None, nodes)


def departed(name):
    return node(name, "missing", left=True, fault="the node has left: it was stopped")


def hostile_report():
    return report(node("a"), node(HOSTILE, device=HOSTILE, fault=HOSTILE, follows=HOSTILE, held_by=HOSTILE))


def hostile_event():
    return Event(time.time_ns(), HOSTILE, HOSTILE, HOSTILE)


def tones(**hertz):
    """Endless blocks of 0.1 s, with a tone for each node. All swell together twice a second."""
    for start in itertools.count(0, RATE // 10):
        time_s = (start + np.arange(RATE // 10)) / RATE
        swell = 0.1 + 0.4 * np.exp(-(((time_s % 0.5 - 0.25) / 0.02) ** 2))
        samples = [swell * np.sin(2 * np.pi * each * time_s) for each in hertz.values()]
        yield replace(audio(start, samples, rows(*hertz)), topic="audio")


@contextlib.contextmanager
def publishing(*messages):
    """Yields the endpoint. A message may be an iterator, which then gives the next one each time."""
    publisher, stop = Publisher(), threading.Event()

    def repeat():
        while not stop.wait(0.1):
            publisher.send(*(next(each) if isinstance(each, Iterator) else each for each in messages))

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield publisher.endpoint
    finally:
        stop.set()
        thread.join()
        publisher.close()
