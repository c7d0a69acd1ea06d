from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.engine.graph import choice
from wasn.engine.graph.blame import blame
from wasn.engine.graph.choice import Standing
from wasn.engine.graph.mapping import IDENTITY
from wasn.engine.graph.solver import Edge, Trust, solve
from wasn.engine.pair import Alignment

RATE = 16_000


def edge(ends, delay, std=0.1, ppm=0.0, trust=Trust.TIED, state="locked"):
    return Edge(*ends, Alignment(0, delay, ppm * 1e-6, std, 1e-7), trust, state)


def solved(nodes, *edges):
    return solve(list(nodes), edges, lambda node: IDENTITY, 0.0, RATE)


def test_delays_and_rates_add_up_along_a_path_in_either_direction_and_so_does_the_variance():
    places = solved("abc", edge("ab", 10, ppm=50), edge("cb", 4, ppm=20)).places
    line = places["c"].line
    assert (line.delay, line.drift * 1e6, line.delay_std) == pytest.approx((6, 30, 0.1 * 2**0.5), abs=0.01)
    assert (places["c"].parent, places["c"].state) == ("b", "locked")


def test_a_loop_shares_out_its_residual_and_lowers_the_deviation():
    places = solved("abc", edge("ab", 10), edge("ac", 20), edge("bc", 10.3)).places
    assert [places[node].line.delay for node in "bc"] == pytest.approx([9.9, 20.1])
    assert places["b"].line.delay_std < 0.09


def test_a_loop_that_contradicts_itself_takes_the_lock_and_moves_nobody():
    solution = solved("abcd", edge("ab", 10), edge("ac", 20), edge("bc", 500, std=0.2), edge("ad", 5))
    assert [loop.contradicts for loop in solution.loops] == [True]
    assert [place.state for _, place in sorted(solution.places.items())] == ["locked", "holding", "holding", "locked"]
    assert solution.places["c"].line.delay == 20


def test_a_node_is_only_as_locked_as_its_path():
    places = solved(
        "abcd", edge("ab", 1, state="holding"), edge("bc", 1), edge("cd", 1, trust=Trust.ROUGH, state="searching")
    ).places
    assert [places[node].state for node in "bcd"] == ["holding", "holding", "searching"]


def test_a_group_without_the_reference_has_a_root_of_its_own():
    places = solved("abc", edge("bc", 7)).places
    assert (places["c"].root, places["c"].state, places["c"].line.delay) == ("b", "searching", 7)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(3, 7), st.integers(0, 1000))
def test_the_result_is_that_of_weighted_least_squares(count, seed):
    rng, pairs = np.random.default_rng(seed), list(combinations(range(count), 2))
    truth, stds = np.append(0, rng.uniform(-50, 50, count - 1)), rng.uniform(0.02, 0.5, len(pairs))
    design = np.array([np.eye(count)[second] - np.eye(count)[first] for first, second in pairs])
    delays = design @ truth + stds * rng.standard_normal(len(pairs))
    expected = np.linalg.lstsq(design[:, 1:] / stds[:, None], delays / stds)[0]
    places = solved(range(count), *map(edge, pairs, delays, stds)).places
    assert [places[node].line.delay for node in range(1, count)] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("samples", "cleared", "expected"),
    [(-9, "", ("b", -9)), (9, "", ("a", -9)), (9, "a", ("b", 9)), (-9, "b", ("a", 9)), (9, "ab", None)],
)
def test_a_slip_is_a_loss_unless_another_pair_clears_the_loser(samples, cleared, expected):
    assert blame("a", "b", samples, cleared.__contains__) == expected


@pytest.mark.parametrize("count", [3, 8, 128])
def test_the_edges_stay_in_proportion_to_the_nodes(count):
    standings = dict.fromkeys(range(count), Standing(0, 1.0))
    assert count - 1 + choice.loop_budget(standings) <= 2 * count


def test_a_node_apart_tries_its_most_alike_neighbour_in_another_group():
    standings = {node: Standing(group, 0.0) for node, group in zip("abcd", "aacc", strict=True)}
    alike = {"a": 0.1, "b": 0.5, "c": 0.9, "d": 1.0}
    assert list(choice.bridges("a", standings, ["d"], lambda node: alike, lambda *pair: True)) == [("b", "d")]
