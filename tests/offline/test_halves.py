import numpy as np
import pytest

from tests.offline.recordings import PPM, RATE, wired
from tests.sounds import without
from wasn.dsp.coherence import Line
from wasn.offline.placing import halves
from wasn.offline.placing.analysis import Analysis
from wasn.offline.workers import usable_cores
from wasn.sim.clock import record

SECONDS, SHARED_S = 60, 20


@pytest.fixture
def tracked(tmp_path, monkeypatch):
    """Tracks a pair that counts as long. Returns its course, and how many runs this process made."""
    monkeypatch.setattr(halves, "LONG", 0)
    monkeypatch.setattr(halves, "SHARED", SHARED_S * RATE)
    monkeypatch.setattr(halves, "TRIAL", SHARED_S * RATE)
    monkeypatch.setattr(halves, "LEAST_POINTS", 10)
    track, runs = halves.track, []
    monkeypatch.setattr(halves, "track", lambda *arguments: runs.append(1) or track(*arguments))

    def tracked(reference, node, workers=1):
        runs.clear()
        with (tmp_path / "a").open("w+b", 0) as ours, (tmp_path / "b").open("w+b", 0) as theirs:
            sides = []
            for file, sound in ((ours, reference), (theirs, node)):
                file.write(sound.astype(np.float32).tobytes())
                sides.append(Analysis("", False, file, len(sound)))
            (course,) = halves.track_overlap(*sides, Line(0, 0, PPM * 1e-6), lambda share: None, workers)
        return course, len(runs)

    return tracked


def errors(course):
    return (course.steady - course.at * PPM * 1e-6)[course.locked]


def test_the_halves_meet_without_a_step_on_any_number_of_cores(tracked):
    reference, node, _ = wired(SECONDS)
    course, runs = tracked(reference, record(node, PPM))
    assert (runs, course.slips) == (3, ())
    assert np.ptp(course.at[course.locked]) > (SECONDS - 5) * RATE
    assert np.ptp(errors(course)) < 0.03
    if usable_cores() > 1:
        other, runs = tracked(reference, record(node, PPM), 2)
        assert runs == 2
        assert np.array_equal(other.steady, course.steady)


@pytest.mark.parametrize(("at_s", "expected_runs"), [(30, 2), (50, 4)])
def test_a_pair_that_slips_is_tracked_in_one_piece(tracked, at_s, expected_runs):
    reference, node, _ = wired(SECONDS, talkers=1)
    course, runs = tracked(reference, without(record(node, PPM), {at_s: 300}))
    assert runs == expected_runs
    assert [round(slip.samples) for slip in course.slips] == [-300]
    assert np.ptp(errors(course)) < 0.1


def test_with_silence_between_the_halves_the_pair_is_tracked_in_one_piece(tracked):
    reference, node, _ = wired(SECONDS, talkers=1, quiet_s=((18, 42),))
    course, runs = tracked(reference, record(node, PPM))
    assert runs == 2
    assert np.ptp(errors(course)) < 0.1
