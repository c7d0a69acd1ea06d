"""`wasn calibrate`: one rate and one start for each device, from recordings or from a fusion's reports."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wasn.engine.estimators.lock.tuning import TUNING
from wasn.engine.graph.mapping import IDENTITY
from wasn.engine.graph.solver import Edge, Trust, solve
from wasn.engine.pair import Alignment
from wasn.errors import WasnError
from wasn.files.calibration import Calibration, NodeClock
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course
from wasn.offline.placing.placement import Scratch, lay_out
from wasn.offline.recording import Progress, Recording
from wasn.offline.remarks import failures, placing_remarks
from wasn.wire.topics import Drift, NodeStatus

TRAVEL_S = 0.01  # sound crosses 3.4 m in this time, and no recording can tell that from a later start
STILL_STD = 0.02  # samples: a source that keeps still gives the delay at least this well
ROUGHEST_STD = 50e-6  # most crystals lie this close to each other anyway


@dataclass(frozen=True, slots=True)
class Measurement:
    calibration: Calibration
    remarks: list[str]
    failures: list[str]  # a line for each device that could not be measured


def calibrate_recordings(
    recordings: Sequence[Recording], names: Sequence[str], scratch: Scratch, progress: Progress, workers: int = 1
) -> Measurement:
    clocks = [NodeClock(name) for name in names]
    with lay_out(recordings, "auto", scratch, progress, workers) as layout:
        remarks, lacking = list(placing_remarks(layout)), list(failures(layout, "auto"))
    trusts = [Trust.TIED if link.locked.any() else Trust.ROUGH for _, link in layout.links]
    edges = [
        Edge(*ends, _mean_rate(link), trust, "locked") for (ends, link), trust in zip(layout.links, trusts, strict=True)
    ]
    places = solve([0, *layout.courses], edges, lambda node: IDENTITY, 0.0, RATE).places
    for node, course in layout.courses.items():
        start, line = course.origin([0]), places[node].line
        start_std = np.nan_to_num(course.resampled(start).delay_std[0]) / RATE
        clocks[node] = NodeClock(names[node], None, None, float(start[0]) / RATE, math.hypot(TRAVEL_S, start_std))
        if line.drift_std < ROUGHEST_STD:
            clocks[node] = replace(clocks[node], sro_ppm=line.drift * 1e6, sro_std_ppm=line.drift_std * 1e6)
        else:
            lacking.append(
                f"{recordings[node].label}: its start was measured, but not its rate; that takes about 20 s of common"
                " sound from a source that keeps still"
            )
    return Measurement(Calibration(names[0], tuple(clocks[1:])), remarks, lacking)


def _mean_rate(link: Course) -> Alignment:
    """The slope between the slips, as a line whose delay says nothing.

    Its deviation covers the rate's own changes, and a talker who leans steadily, which passes for drift. What the
    delay's deviation has beyond a still source's, s, may all be such a lean. Over a span T, its slope is √12·s/T.
    """
    link = link.only(link.locked) if link.locked.sum() >= 2 else link
    moved = math.sqrt(max(float(np.median(link.delay_std)) ** 2 - STILL_STD**2, 0.0))
    lean = min(math.sqrt(12) * moved / max(float(np.ptp(link.at)), 1.0), TUNING.moving_drift_ppm * 1e-6)
    drift = float(np.mean(link.drift))
    std = math.hypot(float(np.std(link.drift)), float(np.median(link.drift_std)), lean)
    if len(link.at) > 2:
        drift = float(np.polynomial.Polynomial.fit(link.at, link.steady, 1).deriv()(0))
    return Alignment(0.0, 0.0, drift, std * RATE, std)


def calibrate_reports(reports: Iterable[Drift]) -> Measurement:
    """From what a running fusion publishes on `drift/`. Only reports against its last reference count.

    An offset is how far the node's sample counter now lies behind the reference's, so it includes the drift so far.
    """
    reference, heard, offsets_s = None, dict[str, list[NodeStatus]](), dict[str, float]()
    for report in reports:
        if report.reference != reference:
            reference, heard = report.reference, {}
        base = next((node for node in report.nodes if node.name == reference), NodeStatus("", "locked"))
        for node in report.nodes:
            if node.name != reference:
                heard.setdefault(node.name, []).append(_against(base, node))
            if node.state == "locked" and node.delay_samples is not None:
                offsets_s[node.name] = ((base.delay_samples or 0.0) - node.delay_samples) / report.rate
    if reference is None or not heard:
        raise WasnError("The fusion has fewer than two nodes, so there is nothing to calibrate.")
    clocks = tuple(_clock_of(name, statuses, offsets_s.get(name)) for name, statuses in heard.items())
    failures = [
        f"{clock.name}: was never locked ({heard[clock.name][-1].fault or 'make some sound that all nodes hear'})"
        for clock in clocks
        if clock.sro_ppm is None
    ]
    return Measurement(Calibration(reference, clocks), [], failures)


def _against(reference: NodeStatus, node: NodeStatus) -> NodeStatus:
    """Rates are reported against the timeline, and a reference that only stands in has one of its own."""
    if node.sro_ppm is None or not reference.sro_ppm:
        return node
    return replace(node, sro_ppm=(node.sro_ppm - reference.sro_ppm) / (1 + reference.sro_ppm * 1e-6))


def _clock_of(name: str, statuses: list[NodeStatus], offset_s: float | None) -> NodeClock:
    locked = [one for one in statuses if one.state == "locked" and one.sro_ppm is not None and one.sro_std_ppm]
    if not locked:
        return NodeClock(name)
    rates, stds = np.array([(one.sro_ppm, one.sro_std_ppm) for one in locked]).T
    mean = float(np.average(rates, weights=stds**-2))
    # The reports share their errors, so that their mean is no surer than the best of them.
    std = math.hypot(stds.min(), math.sqrt(np.average((rates - mean) ** 2, weights=stds**-2)))
    return NodeClock(name, mean, std, offset_s, None if offset_s is None else TRAVEL_S)
