"""Miyabe, Ono and Makino's method for long recordings, section 6: the two-point estimate, and its ML refinement."""

from collections import defaultdict

from benchmarks import rooms
from benchmarks.papers.measures import rms
from benchmarks.papers.miyabe import SEARCHED_DRIFT, Trial
from benchmarks.rooms import RATE
from wasn.dsp import ml
from wasn.dsp.two_point import two_point

LENGTHS_S = (5, 10, 20, 30, 60, 120, 300, 600)
REFINED_DRIFT = 200e-6


def run(speakers, trials: int, seed: int, lengths_s=LENGTHS_S) -> None:
    coarse_errors, fine_errors = defaultdict(list), defaultdict(list)
    for number in range(trials):
        trial = Trial.render(speakers, max(lengths_s), number, seed)
        recordings = trial.recorded(trial.wired(max(lengths_s)))
        for seconds in lengths_s:
            reference, node = (recording[: seconds * RATE] for recording in recordings)
            if coarse := two_point(reference, node, ml.first_guess(reference, node), SEARCHED_DRIFT):
                fine = ml.estimate(reference, node, coarse, REFINED_DRIFT).line
                coarse_errors[seconds].append(coarse.drift * 1e6 - trial.sro_ppm)
                fine_errors[seconds].append(fine.drift * 1e6 - trial.sro_ppm)

    def row(seconds):
        figures = [f"{rms(e[seconds]):.2g}" if e[seconds] else "" for e in (coarse_errors, fine_errors)]
        return [f"{seconds} s", f"{len(coarse_errors[seconds])} of {trials}", *figures]

    rooms.print_table(
        f"Long recordings: RMSE in ppm; {trials} trials",
        ["Length", "Both ends matched", "Two-point", "Refined by ML"],
        map(row, lengths_s),
    )
