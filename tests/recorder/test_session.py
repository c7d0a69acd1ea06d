"""How a recording begins and ends, on a simulated clock."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.client.published import RATE, START_NS, audio, rows
from wasn import Drift, NodeStatus, Timeout, WasnError
from wasn.client import chosen, listener
from wasn.recorder import session
from wasn.recorder.opening import Opening

STEP = RATE // 10
BOTH, B_OUT = rows("a", "b"), (*rows("a"), *rows("b", state="missing", valid=False))
C_OUT = rows("c", state="missing", valid=False)


def block(step, channels=BOTH, topic="delayed"):
    samples = np.array([np.full(STEP, row.valid) for row in channels])
    return replace(audio(step * STEP, samples, channels), topic=topic)


def report(step=0, **left):
    nodes = tuple(NodeStatus(name, "missing" if gone else "locked", left=gone) for name, gone in left.items())
    return Drift("one", START_NS + step * 10**8, RATE, "a", nodes)


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(s=1.0)
    for module in (session, listener, chosen):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now.s))
    return now


class Script:
    """A subscriber to whom `at(step)` is published every tenth of a second."""

    endpoint = "nowhere"

    def __init__(self, clock, at):
        self._clock, self._at, self._step, self._queue = clock, at, 0, []

    def receive(self, timeout_s):
        if not self._queue and timeout_s:
            self._queue = list(self._at(self._step))
            self._step += 1
            self._clock.s += 0.1
        if not self._queue:
            raise Timeout("nothing")
        return self._queue.pop(0)

    def close(self):
        pass


def record(clock, at, signals=(), seconds=None):
    """The samples, and what was given up. `signals` are the steps of the first Ctrl+C and of the second."""
    service, written = SimpleNamespace(stopping=False, hurried=False), []

    def published(step):
        for flag, when in zip(("stopping", "hurried"), signals, strict=False):
            setattr(service, flag, step >= when)
        return at(step)

    output = SimpleNamespace(finished=False, tend=lambda: None)
    receiving = listener.Listener(Script(clock, published), seconds)
    failures = session.record(receiving, Opening(written.append), output, service)
    return np.concatenate([each.samples for each in written], axis=1), failures


def outage(fills_from=260, fills_until=10_000, back=260):
    """Node b is out from 1 s on. Its back-fill runs at twice the real time."""

    def at(step):
        yield block(step, B_OUT if 10 <= step < back else BOTH, "audio")
        if step < 10:
            yield block(step)
        elif fills_from <= step < fills_until:
            yield from (block(10 + 2 * (step - fills_from) + half) for half in (0, 1))
        if step % 5 == 0:
            yield report(step)

    return at


@pytest.mark.parametrize("fills_from", [260, 320])
def test_ctrl_c_waits_for_the_whole_back_fill_and_adds_no_later_sound(clock, fills_from):
    samples, failures = record(clock, outage(fills_from), [270])
    assert failures == []
    assert samples.all()
    assert 27 <= samples.shape[1] / RATE <= 28


@pytest.mark.parametrize(
    ("at", "signals", "cause"),
    [(outage(), [270, 285], "Stopped before"), (outage(fills_until=286), [270], "The back-fill stood still")],
)
def test_a_back_fill_that_is_given_up_is_a_failure_and_the_rest_is_saved(clock, at, signals, cause):
    samples, (failure,) = record(clock, at, signals)
    assert samples[0].all()
    assert samples.shape[1] / RATE >= 27
    assert failure.startswith(cause)
    assert f"gave up {np.count_nonzero(samples[1] == 0) / RATE:.2f} s of b" in failure


def test_nothing_is_given_up_of_a_node_that_said_goodbye(clock, caplog):
    def at(step):
        for message in outage()(step):
            if isinstance(message, Drift):
                yield report(step, c=True)
            else:
                yield replace(block(message.sample // STEP, (*message.channels, *C_OUT)), topic=message.topic)

    caplog.set_level("INFO")
    samples, (failure,) = record(clock, at, [270, 285])
    assert len(samples) == 2
    assert failure.endswith(f"gave up {np.count_nonzero(samples[1] == 0) / RATE:.2f} s of b. All else is saved.")
    assert "left: c" in caplog.text


def test_a_node_that_is_still_cut_off_is_not_waited_for(clock):
    samples, failures = record(clock, outage(fills_from=10_000, back=10_000), [100])
    assert (failures, samples[0].all(), samples.shape[1] / RATE >= 10) == ([], True, True)
    assert clock.s < 13


def test_less_sound_than_was_asked_for_is_a_failure(clock):
    samples, failures = record(clock, lambda step: [block(step)] if step < 20 else [report(step)], seconds=5)
    assert (samples.shape[1], failures) == (2 * RATE, ["The sound stopped before --seconds were over."])


def opened(messages, **options):
    written = []
    opening = Opening(written.append, **options)
    for message in messages:
        (opening.notice if isinstance(message, Drift) else opening.write)(message)
    return [(each.sample // STEP, "".join(row.node for row in each.channels)) for each in written]


def test_a_node_that_had_left_gets_no_channel_until_it_is_back():
    messages = [block(0, B_OUT), report(b=True), block(1, B_OUT), block(2), report(b=True), block(3, B_OUT)]
    assert opened(messages) == [(0, "a"), (1, "a"), (2, "ab"), (3, "ab")]


def test_a_node_that_is_only_cut_off_keeps_its_channel():
    assert opened([block(0, B_OUT), report(b=False)]) == [(0, "ab")]
    assert opened([block(step, B_OUT) for step in range(30)]) == [(step, "ab") for step in range(30)]


def test_waiting_for_the_lock():
    searching = (*rows("a"), *rows("b", state="searching"))
    c_left = (*BOTH, *C_OUT)
    messages = [report(c=True), block(0, rows("a")), block(1, searching), block(2, c_left), block(3, searching)]
    assert opened(messages, wait_for_lock=True) == [(2, "ab"), (3, "ab")]


def listening(clock, nodes, channels_at):
    def subscribe(topics, nodes=None):
        if topics == "drift":
            reports = iter([report(a=False, hall=False, gone=True)])
            return SimpleNamespace(receive=lambda timeout_s: next(reports, None), close=lambda: None)
        return Script(clock, lambda step: [block(step, channels_at(step))])

    return chosen.ChosenListener(subscribe, session.TOPICS, nodes, None)


def test_with_none_of_the_chosen_nodes_nothing_is_recorded(clock):
    receiving = listening(clock, ["b"], lambda step: B_OUT[1:])
    with pytest.raises(WasnError, match=r"--node b never appeared\. The nodes are: a, hall\.$"):
        next(filter(None, (receiving.receive() for _ in range(200))))


@pytest.mark.parametrize(
    ("joins", "failures"), [(150, []), (999, ["--node b never appeared. The nodes are: a, hall."])]
)
def test_the_others_are_recorded_while_a_chosen_node_may_still_come(clock, caplog, joins, failures):
    receiving = listening(clock, ["a", "b"], lambda step: B_OUT if step < joins else BOTH)
    assert all(receiving.receive() for _ in range(200))
    assert receiving.failures() == failures
    assert caplog.text.count("b has not appeared yet") == 1
