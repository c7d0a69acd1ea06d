"""`wasn calibrate`: one rate and one start for each device, from recordings or from a fusion's reports."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from wasn.errors import WasnError
from wasn.files.calibration import Calibration, NodeClock
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.following import constant_rate
from wasn.offline.placing.placement import Place, Scratch, lay_out
from wasn.offline.recording import Progress, Recording
from wasn.wire.topics import Drift, NodeStatus

TRAVEL_S = 0.01  # sound crosses 3.4 m in this time, and no recording can tell that from a later start
STRAIGHT_SAMPLES = 0.15  # RMS; a delay that strays further from a line was not made by a constant rate
SHARED_ERROR = 1.5  # in simulated rooms the likelihood errs this much more than its bands disagree
BEND = (
    math.sqrt(12 / 180) / 2
)  # RMS distance of the delay from a line, over span × RMS change of a steadily moving rate


@dataclass(frozen=True, slots=True)
class Measurement:
    calibration: Calibration
    remarks: list[str]
    failures: list[str]  # a line for each device that could not be measured


def calibrate_recordings(
    recordings: Sequence[Recording], names: Sequence[str], scratch: Scratch, progress: Progress
) -> Measurement:
    clocks = [NodeClock(name) for name in names]
    rates = {0: (0.0, 0.0)}
    with lay_out(recordings, "auto", scratch, progress) as layout:
        for index, place in layout.places.items():
            progress(f"Refining {recordings[index].label}", 0)
            drift, std = _mean_drift(layout.analyses[place.parent], layout.analyses[index], place)
            base, base_std = rates[place.parent]
            rates[index] = drift, std = (1 + base) * (1 + drift) - 1, math.hypot(base_std, std)
            start = place.course.origin([0])
            start_std = np.nan_to_num(place.course.resampled(start).delay_std[0]) / RATE
            offset = float(start[0]) / RATE, math.hypot(TRAVEL_S, start_std)
            clocks[index] = NodeClock(names[index], drift * 1e6, std * 1e6, *offset)
    return Measurement(Calibration(names[0], tuple(clocks[1:])), layout.remarks, layout.failures)


def _mean_drift(reference: Analysis, node: Analysis, place: Place) -> tuple[float, float]:
    """The mean drift, and an uncertainty that also covers how much the rate changed meanwhile.

    Maximum likelihood is the more exact, but only for a constant rate without slips. The course tells if that holds.
    """
    link = place.link
    used = link.locked if link.locked.sum() >= 2 else np.ones(len(link.at), bool)
    at, delay, drift = link.at[used], link.steady[used], link.drift[used]
    typical_std = float(np.median(link.drift_std[used]))
    if len(at) < 2:
        return float(drift[0]), typical_std
    line = np.polynomial.Polynomial.fit(at, delay, 1)
    slope, stray = float(line.deriv()(0)), float(np.std(delay - line(at)))
    if stray < STRAIGHT_SAMPLES and not link.slips and (fit := constant_rate(reference, node, place.match)):
        # Two estimates from the same sound differ by what the noise alone does not explain.
        disagreement = (fit.line.drift - slope) / 2
        bent = math.sqrt(max(0.0, stray**2 - float(np.nan_to_num(np.median(link.delay_std[used]))) ** 2))
        if math.isfinite(fit.drift_std) and abs(disagreement) < 2 * typical_std:
            return fit.line.drift, math.hypot(SHARED_ERROR * fit.drift_std, disagreement, bent / (BEND * np.ptp(at)))
    return slope, math.hypot(float(np.std(drift)), typical_std)


def calibrate_reports(reports: Iterable[Drift]) -> Measurement:
    """From what a running fusion publishes on `drift/`. Only reports against its last reference count.

    An offset is how far the node's sample counter now lies behind the reference's, so it includes the drift so far.
    """
    reference, heard, offsets_s = None, dict[str, list[NodeStatus]](), dict[str, float]()
    for report in reports:
        if report.reference != reference:
            reference, heard = report.reference, {}
        base = next((node.delay_samples or 0.0 for node in report.nodes if node.name == reference), 0.0)
        for node in report.nodes:
            if node.name != reference:
                heard.setdefault(node.name, []).append(node)
            if node.state == "locked" and node.delay_samples is not None:
                offsets_s[node.name] = (base - node.delay_samples) / report.rate
    if reference is None or not heard:
        raise WasnError("The fusion has fewer than two nodes, so there is nothing to calibrate.")
    clocks = tuple(_clock_of(name, statuses, offsets_s.get(name)) for name, statuses in heard.items())
    failures = [
        f"{clock.name}: was never locked ({heard[clock.name][-1].fault or 'make some sound that all nodes hear'})"
        for clock in clocks
        if clock.sro_ppm is None
    ]
    return Measurement(Calibration(reference, clocks), [], failures)


def _clock_of(name: str, statuses: list[NodeStatus], offset_s: float | None) -> NodeClock:
    locked = [one for one in statuses if one.state == "locked" and one.sro_ppm is not None and one.sro_std_ppm]
    if not locked:
        return NodeClock(name)
    rates, stds = np.array([(one.sro_ppm, one.sro_std_ppm) for one in locked]).T
    mean = float(np.average(rates, weights=stds**-2))
    # The reports share their errors, so that their mean is no surer than the best of them.
    std = math.hypot(stds.min(), math.sqrt(np.average((rates - mean) ** 2, weights=stds**-2)))
    return NodeClock(name, mean, std, offset_s, None if offset_s is None else TRAVEL_S)
