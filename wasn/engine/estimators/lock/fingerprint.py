"""The fingerprint that a source in a room leaves in the cross-spectrum, and how a block is timed against it.

A fingerprint T is a sum of aligned blocks. Its matched filter M is T's conjugate, weighted by what is known of each
bin. For a block B of the same source, z = B·M·exp(jωτ) is real at the block's lag τ. So:

    strength = Σ Re z / sqrt(Σ |z|²)          in standard deviations of chance
    τ        maximizes Σ Re z, by Newton's method, with the curvature c = Σ ω² Re z
    var τ    ∝ Σ ω² (Im z)² / c²              from what the fit leaves over
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp import fast_fft
from wasn.dsp.gcc import vertex
from wasn.dsp.phasor import phasor
from wasn.engine.estimators.lock.blocks import Cross
from wasn.engine.estimators.lock.spectra import BINS, FRAME, OMEGA, Reals, Spectrum, energy, power, rounded_turn, turn
from wasn.engine.estimators.lock.tuning import Tuning

DEPENDENCE = 2.0  # neighbouring bins share their window's main lobe, which doubles the variance of any sum
BANDS = 16  # each has one estimate of its coherence
UNPROVEN_BAND, UNPROVEN_LAGS = 0.003, 0.05  # the weight of what has not yet beaten chance
LAG_POINTS, LAG_GROUP = 2048, 64
PEAK_POINTS = 4
DIRECT_POINTS = 12  # the direct sound's half width
DRY = 0.8  # a fingerprint that is so like a plain delay
NEAR_LAGS = np.arange(-6, 6.1, 0.5)
NEAR_BINS = 16  # that are added up first: at those lags, their phases differ so little that this costs 0.1% at most
NEWTON_STEPS, NEWTON_DONE = 3, 0.15
FLATNESS, FLATNESS_DOUBT = 0.7, 0.3  # a match's curvature over what its height predicts, and that ratio's scatter
VARIANCE_SCALE = 0.7  # the residuals overstate a timing's scatter, as measured against known delays

_SQUARED_OMEGA = OMEGA**2
_NOISE_MOMENTS = DEPENDENCE / 2 * np.stack([OMEGA**0, OMEGA**2, OMEGA**4])
# With z's real and imaginary parts in turn, it gives Σ Re z, Σ ω Im z and Σ ω² Re z.
_MOMENTS = np.stack([OMEGA**0, 1j * OMEGA, OMEGA**2]).view(np.float32)
_PEAK_KERNEL = np.hanning(2 * PEAK_POINTS + 3)[1:-1].astype(np.float32)
_PADDING = np.zeros(LAG_POINTS - BINS, np.complex64)
_BAND_STARTS = np.append(0, np.geomspace(64, BINS + 40, BANDS)[:-1].astype(int) - 40)
_BAND_WIDTHS = np.diff(_BAND_STARTS, append=BINS)
_NEAR_SUM = np.ones(NEAR_BINS, np.complex64)
_GROUP_MEAN = np.full(LAG_GROUP, 1 / LAG_GROUP, np.float32)
# A real product with it gives Re z.
_NEAR_TURNS = phasor(np.outer(-NEAR_LAGS, OMEGA.reshape(-1, NEAR_BINS).mean(axis=1))).view(np.float32).T


@dataclass(frozen=True, slots=True)
class Timing:
    lag: float  # by how many ticks a block trails a fingerprint
    variance: float
    strength: float
    full_strength: float  # what it would be if all phases agreed

    @property
    def likeness(self) -> float:
        """The weighted mean cosine between the block's phases and the fingerprint's."""
        return self.strength / (self.full_strength + 1e-9)


class Fingerprint:
    """A sum of aligned blocks. With a `linearity`, the more coherent bins count for more."""

    def __init__(self, tuning: Tuning, linearity: float = 0.0) -> None:
        self._tuning, self._linearity = tuning, linearity
        self.spectrum = np.zeros(BINS, np.complex64)
        self.weight = np.zeros(BINS, np.float32)
        self.mass = 0.0
        self._filter, self._filter_mass = self.spectrum, -1.0

    def copy(self) -> "Fingerprint":
        other = Fingerprint(self._tuning, self._linearity)
        other.spectrum, other.weight, other.mass = self.spectrum.copy(), self.weight.copy(), self.mass
        return other

    def add(self, cross: Cross, lag: float, keep: float = 1.0) -> tuple[float, float]:
        """Take in a block that trails by `lag`. Returns its share of the new sum, and the lag as it was rounded."""
        lag, turned = rounded_turn(lag)
        if keep < 1:
            self.spectrum *= keep
            self.weight *= keep**2
        self.spectrum += cross.spectrum * turned
        self.weight += cross.weight
        self.mass = keep * self.mass + cross.mass
        if keep < 1 or self.mass > (1 + self._tuning.stale_growth) * self._filter_mass:
            self._filter_mass = -1.0
        return cross.mass / self.mass if self.mass else 0.0, lag

    def shift(self, lag: float) -> None:
        """Move the fingerprint so that blocks which trailed it by `lag` now meet it."""
        self.spectrum = self.spectrum * turn(-lag)
        self._filter = self._filter * turn(lag)

    @property
    def matched_filter(self) -> Spectrum:
        if self._filter_mass < 0:
            self._filter, self._filter_mass = self._shape_lags(self._weighted()).conj(), self.mass
        return self._filter

    def _weighted(self) -> Spectrum:
        magnitude, weight, tuning = np.abs(self.spectrum), self.weight, self._tuning
        by_chance, spread, found = np.add.reduceat([weight, weight**2, magnitude**2], _BAND_STARTS, axis=1)
        by_chance += tuning.band_proof * np.sqrt(DEPENDENCE * spread)
        coherent = np.maximum(1 - by_chance / (found + np.float32(1e-20)), np.float32(UNPROVEN_BAND))
        scale = magnitude + tuning.saturation_votes + np.sqrt(weight) + self._linearity * weight
        return self.spectrum * (coherent.repeat(_BAND_WIDTHS) / scale)

    def _shape_lags(self, spectrum: Spectrum) -> Spectrum:
        """Turn down the lags that hold only noise, and the few that tower above the rest."""
        lags, tuning = fast_fft.ifft(np.concatenate((spectrum, _PADDING))), self._tuning
        powers = power(lags)
        groups = powers.reshape(-1, LAG_GROUP).dot(_GROUP_MEAN) + 1e-30
        ranked = sorted(groups.tolist())
        signal_share = np.maximum(1 - ranked[len(ranked) // 4] / groups, UNPROVEN_LAGS).repeat(LAG_GROUP)
        # The gain must be even across a peak, or it would move it.
        around = np.correlate(np.concatenate((powers[-PEAK_POINTS:], powers, powers[:PEAK_POINTS])), _PEAK_KERNEL)
        towering = around / (tuning.direct_share * LAG_GROUP * sum(ranked))
        lags *= signal_share / np.minimum(1 + towering, tuning.most_flattening)
        return fast_fft.fft(lags)[:BINS]


def chance(products: Spectrum) -> Reals:
    """The standard deviation of a match between a block and a filter that have nothing to do with each other."""
    parts = products.view(np.float32)
    return np.sqrt(DEPENDENCE / 2 * np.vecdot(parts, parts) + 1e-36)


def near_strengths(products: Spectrum) -> Reals:
    """The strength of each product of a block and a filter at each of `NEAR_LAGS`."""
    sums = products.reshape(-1, NEAR_BINS).dot(_NEAR_SUM).reshape(*products.shape[:-1], -1)
    return sums.view(np.float32).dot(_NEAR_TURNS) / chance(products)[..., None]


def near_peak(strengths: Reals) -> float:
    """The lag at which one row of `near_strengths` peaks."""
    step = int(strengths.argmax())
    between = vertex(*strengths[step - 1 : step + 2].tolist()) if 0 < step < len(strengths) - 1 else 0.0
    return float(NEAR_LAGS[step] + 0.5 * between)


def far_peak(products: Spectrum, reach: int = FRAME // 2) -> tuple[int, float, float]:
    """The row, the lag within `±reach` and the strength of the best match among products of blocks and filters."""
    envelopes: NDArray[np.float32] = np.abs(fft.ifft(products, LAG_POINTS))
    envelopes[:, reach // 2 + 1 : -(reach // 2)] = 0
    steps = envelopes.argmax(axis=1)
    row = int((envelopes[np.arange(len(steps)), steps] / chance(products)).argmax())
    rough = 2.0 * ((steps[row] + LAG_POINTS // 2) % LAG_POINTS - LAG_POINTS // 2)
    near = near_strengths(products[row] * turn(rough))
    return row, float(rough) + near_peak(near), float(near.max())


def time_block(cross: Cross, fingerprint: Fingerprint, lag: float, prior_variance: float = np.inf) -> Timing:
    return time_product(cross.spectrum * fingerprint.matched_filter, lag, prior_variance)


def time_product(product: Spectrum, lag: float, prior_variance: float = np.inf) -> Timing:
    """Climb from `lag` to the nearest peak of the match. A finite `prior_variance` keeps a faint block near `lag`."""
    magnitude = np.abs(product)
    noise, slope_noise, curvature_noise = _NOISE_MOMENTS.dot(magnitude * magnitude).tolist()
    if curvature_noise < 1e-20:
        return Timing(lag, np.inf, 0.0, 0.0)
    full = float(magnitude.dot(_NOISE_MOMENTS[0])) / (DEPENDENCE / 2 * noise**0.5)
    start = lag
    for step in range(NEWTON_STEPS + 1):
        lag, turns = rounded_turn(lag)
        turned = product * turns if lag else product
        height, slope, curvature = _MOMENTS.dot(turned.view(np.float32)).tolist()
        strength = height / noise**0.5
        # In a faint block the measured curvature is mostly noise, and the height predicts it better.
        predicted = FLATNESS * height * slope_noise / noise
        curvature += (predicted - curvature) / (1 + (FLATNESS_DOUBT * predicted) ** 2 / curvature_noise)
        if curvature <= 0 or strength <= 1:
            return Timing(lag, np.inf, strength, full)
        trust = 1 / (1 + slope_noise / curvature**2 / prior_variance)
        move = trust * -slope / curvature + (1 - trust) * (start - lag)
        if abs(move) < NEWTON_DONE or step == NEWTON_STEPS:
            break
        lag += min(max(move, -1.0), 1.0)
    # Chance adds 1 to the squared strength; left in, it would make faint blocks look precise.
    residual = float(np.square(turned.imag).dot(_SQUARED_OMEGA))
    variance = VARIANCE_SCALE * DEPENDENCE * residual / curvature**2 / (1 - 1 / strength**2)
    return Timing(lag - slope / curvature, variance, strength, full)


def treble_strength(spectrum: Spectrum, fingerprint: Fingerprint, lag: float) -> float:
    """The strength of a match in the high bins, which is the first to go when a source moves."""
    product = spectrum * fingerprint.matched_filter * _SQUARED_OMEGA
    return float(product.dot(rounded_turn(lag)[1]).real) / (DEPENDENCE / 2 * energy(product) + 1e-36) ** 0.5


def echo_strength(spectrum: Spectrum, matched_filter: Spectrum, lag: float) -> float:
    """The strength of a match once the direct sound is cut out of both sides.

    Any two talkers' direct sounds match at some lag. Only the same talker's echoes do.
    """
    if np.abs(fft.ifft(matched_filter, 4 * LAG_POINTS, norm="forward")).max() > DRY * np.abs(matched_filter).sum():
        return 0.0  # it has no echoes, and what is left of the direct sound would match
    block, known = (fft.ifft(side, LAG_POINTS) for side in (spectrum * turn(lag), matched_filter.conj()))
    direct = (np.abs(block * known).argmax() + np.arange(-DIRECT_POINTS, DIRECT_POINTS + 1)) % LAG_POINTS
    block[direct] = known[direct] = 0
    product = (fft.fft(block) * fft.fft(known).conj())[:BINS]
    return float(product.sum().real / chance(product))
