import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.client.published import RATE, audio, rows
from wasn.dashboard.waveforms import COLUMNS, HEIGHT, MAX_ROWS, mix, waveforms


def blocks(samples, channels):
    return [audio(at, samples[:, at : at + 256], channels) for at in range(0, samples.shape[1], 256)]


def test_a_short_span_shows_the_same_loud_moment_of_each_channel_whatever_its_gain_and_dc():
    samples = np.zeros((2, RATE))
    samples[0, 12_000], samples[1, 12_007] = 0.9, 0.001
    samples[1] += 0.05
    b, a = waveforms(blocks(samples, rows("a", "b")), ["b", "a", "unknown"], 0.02)
    assert (a["node"], len(a["high"]), max(a["high"]), max(b["high"])) == ("a", 320, HEIGHT, HEIGHT)
    assert np.argmax(b["high"]) - np.argmax(a["high"]) == 7


def test_what_did_not_arrive_is_a_gap_and_not_silence():
    noise = np.random.default_rng(0).standard_normal((1, RATE // 2))
    (row,) = waveforms([audio(0, noise, rows("a")), audio(8000, 0 * noise, rows("a", valid=False))], ["a"], 2)
    assert [value is not None for value in row["high"]] == [False] * 200 + [True] * 100 + [False] * 100


def test_a_node_with_many_channels_leaves_room_for_the_others():
    shown = waveforms([audio(0, np.zeros((41, 256)), rows(*"a" * 40, "b"))], ["a", "b"], 2)
    assert [row["node"] for row in shown] == ["a"] * (MAX_ROWS - 1) + ["b"]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(1, 2000), st.integers(1, 3000), st.sampled_from([0, 1e-30, 1, 1e30]), st.sampled_from(["", "a"]))
def test_any_sound_gives_bounded_rows(span_ms, length, scale, names):
    samples = scale * np.random.default_rng(length).standard_normal((1, length))
    shown = json.loads(json.dumps(waveforms(blocks(samples, rows("a")), names, span_ms / 1000), allow_nan=False))
    assert len(shown) == len(names)
    for row in shown:
        assert 2 <= len(row["low"]) <= COLUMNS
        assert all(
            low is None or -HEIGHT <= low <= high <= HEIGHT for low, high in zip(row["low"], row["high"], strict=True)
        )


def test_the_sum_is_the_mean_of_the_channels_that_have_sound():
    block = audio(0, [[1], [3], [0]], (*rows("a", "a"), *rows("b", valid=False)))
    assert [mix(block, chosen)[0] for chosen in (None, ("a", 1), ("b", 0), ("c", 0))] == [2, 3, 0, 0]
