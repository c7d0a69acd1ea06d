"""Rates that are known beforehand, from a calibration or from the room's memory. They serve until the sound speaks."""

import math
from collections.abc import Mapping

from wasn.engine.graph.solver import Place
from wasn.engine.intake.feed import Feed, Report
from wasn.engine.pair import USEFUL_DRIFT_STD

KNOWN_STD = 2e-6  # a crystal moves by this much with the temperature
STALE = 5e-6
MATCH_AFTER_S = 10.0  # nodes may start 5 s apart


class KnownRates:
    """`ppm` is against any one clock. One of its nodes, the one whose rate is surest, ties it to the timeline."""

    def __init__(self, ppm: Mapping[str, float]) -> None:
        self._ppm = dict(ppm)
        self._pivot: tuple[str, Place[Feed]] | None = None

    def update(self, places: Mapping[Feed, Place[Feed]]) -> None:
        known = [(feed.name, place) for feed, place in places.items() if feed.name in self._ppm]
        # A node without any sound may have its rate from here, and must not be its own witness.
        known = [(name, place) for name, place in known if place.state != "searching" or place.parent]
        self._pivot = min(known, key=lambda one: one[1].line.drift_std, default=None)

    def drift(self, name: str) -> tuple[float, float] | None:
        """Against the timeline, and its deviation."""
        if self._pivot is None or name not in self._ppm or self._pivot[1].line.drift_std > USEFUL_DRIFT_STD:
            return None
        pivot, line = self._pivot[0], self._pivot[1].line
        drift = (1e6 + self._ppm[name]) / (1e6 + self._ppm[pivot]) * (1 + line.drift) - 1
        return drift, math.hypot(KNOWN_STD, line.drift_std)


class CalibratedRates(KnownRates):
    """Known rates that say when they are of no use."""

    def __init__(self, ppm: Mapping[str, float], report: Report) -> None:
        super().__init__(ppm)
        self._report = report
        self._unmatched_since_s: float | None = None
        self._matched = not ppm

    def review(self, places: Mapping[Feed, Place[Feed]], now_s: float) -> None:
        self._check_names(places, now_s)
        if self._pivot is None or self._pivot[1].state != "locked":
            return
        for feed, place in places.items():
            if place.state == "locked" and (known := self.drift(feed.name)):
                line = place.line
                if abs(line.drift - known[0]) > STALE + 4 * math.hypot(line.drift_std, self._pivot[1].line.drift_std):
                    del self._ppm[feed.name]
                    self._report(
                        "calibration",
                        feed.name,
                        f"the calibration is stale: it puts {feed.name} at {known[0] * 1e6:+.1f} ppm, but the sound "
                        f"says {line.drift * 1e6:+.1f} ppm; run `wasn calibrate` again",
                    )

    def _check_names(self, places: Mapping[Feed, Place[Feed]], now_s: float) -> None:
        if self._matched or len(places) < 2:
            return
        found = [feed.name for feed in places if feed.name in self._ppm]
        self._unmatched_since_s = now_s if self._unmatched_since_s is None else self._unmatched_since_s
        self._matched = len(found) >= 2
        if not self._matched and now_s - self._unmatched_since_s > MATCH_AFTER_S:
            self._matched = True
            ours, theirs = (", ".join(sorted(names)[:4]) for names in (self._ppm, [feed.name for feed in places]))
            matches = f"only {found[0]}" if found else "no node"
            text = f"the calibration matches {matches}, so it is not used: it names {ours}, and the nodes are {theirs}"
            self._report("calibration", None, text)
