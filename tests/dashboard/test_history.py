from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.dashboard.reports import node, report
from wasn import Event
from wasn.dashboard import history, monitor
from wasn.dashboard.history import HISTORY_S, STATES, History
from wasn.dashboard.monitor import Monitor


def test_an_outage_is_a_gap_and_a_late_report_is_not():
    kept = History()
    for second in (0, 2, 3, 8, 9):
        kept.add(report(node("a", sro_ppm=second)), 100.5 + second)
    assert kept.curves("a", 109.9, 10, 100)["sro_ppm"] == [0, 2, 2, 3, None, None, None, None, 8, 9]


def test_a_short_fault_stays_in_sight_over_an_hour():
    kept = History()
    for half in range(200):
        fields = {"state": "missing", "round_trip_ms": 900} if half == 100 else {}
        kept.add(report(node("a", **fields)), half / 2)
    curves = kept.curves("a", 100, HISTORY_S, 360)
    assert len(curves["age_s"]) == 360
    assert curves["state"].count(STATES.index("missing")) == curves["round_trip_ms"].count(900) == 1


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 9), st.integers(0, 10_000)), min_size=1, max_size=50), st.integers(1, 60))
def test_no_loss_is_lost_or_counted_twice(steps, points):
    kept, now_s, total = History(), 5000.0, 77
    kept.add(report(node("a", lost_samples=total)), now_s)
    for passed_s, lost in steps:
        now_s, total = now_s + passed_s, total + lost
        kept.add(report(node("a", lost_samples=total)), now_s)
    assert sum(filter(None, kept.curves("a", now_s, HISTORY_S, points + 2)["lost_samples"])) == total - 77


def test_what_is_older_than_the_bound_does_not_come_round_again():
    kept = History()
    kept.add(report(node("a")), 10)
    assert set(kept.curves("a", 11 + HISTORY_S, 60, 60)["sro_ppm"]) == {None}


def test_passing_nodes_push_out_only_each_other(monkeypatch):
    monkeypatch.setattr(history, "MAX_NODES", 3)
    kept = History()
    for second in range(6):
        kept.add(report(node("stays"), node(f"passes{second}")), second)
    remembered = [name for name in ("stays", "passes0", "passes5") if any(kept.curves(name, 5, 6, 6)["sro_ppm"])]
    assert remembered == ["stays", "passes5"]


def test_events_and_their_kinds_are_bounded():
    watcher = Monitor("tcp://127.0.0.1:1", 2)
    for number in range(1000):
        watcher.take(Event(0, f"kind{number}", None, str(number)), 0)
    events = watcher.overview(0)["events"]
    assert (len(events), events[0]["text"]) == (monitor.MAX_EVENTS, "999")
    assert (len(watcher.event_counts), watcher.event_counts.total()) == (monitor.MAX_EVENT_KINDS + 1, 1000)


def test_the_delay_is_shown_as_its_change_since_the_lock():
    watcher = Monitor("tcp://127.0.0.1:1", 2)

    def shown(state, delay_samples, stream="one"):
        watcher.take(replace(report(node("a"), node("b", state, delay_samples=delay_samples)), stream=stream), 0)
        return watcher.overview(0)["nodes"][1]["delay_samples"]

    assert [shown("searching", -891_000), shown("locked", -891_172), shown("holding", -891_170)] == [None, 0, 2]
    assert [shown("missing", -891_169), shown("locked", -891_168), shown("locked", -891_968)] == [None, 4, -796]
    # The node restarts and counts from 0; later, so does the timeline.
    assert [shown("holding", -2_000_000), shown("locked", -2_000_050), shown("locked", -2_000_049)] == [None, 0, 1]
    assert shown("locked", -2_000_040, "two") == 0


def test_a_dead_node_and_a_dead_fusion_leave_counts_but_no_readings():
    watcher = Monitor("tcp://127.0.0.1:1", 2)
    watcher.take(report(node("a", slips=1), node("b", "missing", slips=2)), 0)
    shown = [[(each["sro_ppm"], each["slips"]) for each in watcher.overview(now_s)["nodes"]] for now_s in (0, 9)]
    assert shown == [[(62.5, 1), (None, 2)], [(None, 1), (None, 2)]]
    assert watcher.history.curves("b", 0, 1, 1)["sro_ppm"] == [None]


def test_an_old_report_is_never_taken_for_good_news():
    watcher = Monitor("tcp://127.0.0.1:1", 2)
    assert watcher.verdict(0).status == "gone"
    watcher.take(report(node("a"), node("b")), 10)
    assert [watcher.verdict(now_s).status for now_s in (11, 14)] == ["ok", "gone"]
    watcher.lose_contact("It refused.")
    watcher.lose_contact("It refused.")
    assert watcher.verdict(11).detail == "It refused."
    watcher.take(report(node("a"), node("b")), 20)
    assert watcher.verdict(20).in_sync
    assert [event["kind"] for event in watcher.overview(20)["events"]] == ["connected", "disconnected", "connected"]
