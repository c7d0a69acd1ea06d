import math

import pytest

from tests.dashboard.reports import departed, node, report
from wasn.dashboard.verdict import cleaned, judge


def test_locked_nodes_are_in_sync_and_the_worst_uncertainty_is_named():
    verdict = judge(report(node("a"), node("b", delay_std_samples=0.02), node("c", delay_std_samples=0.25)), 2)
    assert verdict.in_sync
    assert "0.25 samples" in verdict.detail


@pytest.mark.parametrize(
    ("fields", "status", "words"),
    [
        ({"state": "missing"}, "problem", "No audio"),
        ({"state": "searching"}, "waiting", "No lock"),
        ({"state": "searching", "fault": "It is muted."}, "problem", "muted"),
        ({"fault": "It delivers 65% of its samples."}, "problem", "65%"),
        ({"state": "holding", "delay_std_samples": 2.5}, "problem", "2.5 samples"),
        ({"state": "holding", "delay_std_samples": None}, "problem", "cannot tell"),
        ({"state": "dozing"}, "problem", "dozing"),
    ],
)
def test_a_node_out_of_sync_is_named_with_the_reason(fields, status, words):
    verdict = judge(report(node("a"), node("b", **fields), node("c")), 2)
    assert (verdict.status, verdict.in_sync) == (status, False)
    assert verdict.headline.startswith("b is")
    assert list(verdict.problems) == ["b"]
    assert words in verdict.problems["b"]


def test_a_quiet_room_is_no_failure_while_the_timing_is_still_sure():
    verdict = judge(report(node("a"), node("b", "holding", delay_std_samples=0.3)), 2)
    assert verdict.in_sync
    assert "1 node holding" in verdict.detail


def test_broken_nodes_come_before_those_that_only_search():
    verdict = judge(report(node("a"), node("b", "searching"), node("c", "missing")), 2)
    assert (verdict.status, list(verdict.problems)) == ("problem", ["c", "b"])


@pytest.mark.parametrize(("joined", "wanted", "in_sync"), [(0, 1, False), (1, 2, False), (1, 1, True), (3, 4, False)])
def test_too_few_nodes_are_not_in_sync(joined, wanted, in_sync):
    assert judge(report(*(node(f"n{i}") for i in range(joined))), wanted).in_sync == in_sync


def test_a_node_that_said_goodbye_is_no_problem_and_no_member():
    nodes = report(node("a"), node("b"), departed("c"))
    verdict = judge(nodes, 2)
    assert verdict.in_sync
    assert verdict.detail.startswith("1 node is aligned with a")
    assert verdict.detail.endswith("c has left.")
    assert (judge(nodes, 3).headline, judge(nodes, 3).problems) == ("Waiting for nodes", {})


def test_cleaning_leaves_no_control_character_and_no_nan():
    (clean,) = cleaned(report(node("a\x1b[2J\nb", sro_ppm=math.nan, level_dbfs=-math.inf, fault="x\u202ey"))).nodes
    assert (clean.name, clean.fault, clean.sro_ppm, clean.level_dbfs) == ("a [2J b", "x y", None, None)
