"""The fingerprint that a source in a room leaves in the cross-spectrum, and how a block is timed against it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wasn.engine.estimators.lock.blocks import Block
from wasn.engine.estimators.lock.spectra import BINS, FRAME, OMEGA, Spectrum, turn

DEPENDENCE = 2.0  # neighbouring bins share their window's main lobe, which doubles the variance of any sum

SATURATION = 1.5  # votes at which a bin's phase is half known
BANDS = 16  # each has one estimate of its coherence
PROOF = 2.0  # standard deviations by which a band must beat chance: an empty high band would rule the timing
UNPROVEN_BAND = 0.003  # the weight that it has until then

LAG_POINTS, LAG_GROUP = 2048, 64
UNPROVEN_LAGS = 0.05
PEAK_SHARE = 0.01  # no lag may hold more of the energy: the direct sound moves with a head, the echoes cancel out
PEAK_POINTS = 4
MOST_FLATTENING = 8.0  # without echoes, the direct sound is all there is
DIRECT_POINTS = 12  # the direct sound's half width
STALE = 0.1  # the pattern is worked out again once the sum has grown by this share

NEWTON_STEPS, NEWTON_DONE = 3, 0.15
FLATNESS, FLATNESS_DOUBT = 0.7, 0.3  # a match's curvature over what its height predicts, and that ratio's scatter
VARIANCE_SCALE = 0.7  # the residuals overstate a timing's scatter, as measured against known delays

_MOMENTS = np.stack([OMEGA**0, OMEGA, OMEGA**2])
_EVEN_MOMENTS = _MOMENTS**2
_PEAK_KERNEL = np.hanning(2 * PEAK_POINTS + 3)[1:-1].astype(np.float32)
_WRAPPED_LAGS = np.arange(-PEAK_POINTS, LAG_POINTS + PEAK_POINTS) % LAG_POINTS
_LAG_CIRCLE = np.exp(2j * np.pi * np.arange(LAG_POINTS) / LAG_POINTS)
_BAND_STARTS = np.append(0, np.geomspace(64, BINS + 40, BANDS)[:-1].astype(int) - 40)
_BAND_WIDTHS = np.diff(_BAND_STARTS, append=BINS)


@dataclass(frozen=True, slots=True)
class Timing:
    lag: float  # by how many ticks a block trails a fingerprint
    variance: float
    strength: float  # of the match, in standard deviations of chance
    expected_strength: float  # what the same source would reach at the least, by the block's loudness

    @property
    def agreement(self) -> float:
        return self.strength / (self.expected_strength + 1e-9)


class Fingerprint:
    """A sum of aligned blocks."""

    def __init__(self, cross: Spectrum, weight: NDArray[np.float32]) -> None:
        self.cross, self.weight = cross.copy(), weight.copy()
        self.mass = float(weight.sum())
        self._pattern, self._pattern_mass = cross, -1.0
        self.response = weight  # how much each bin of a matching block adds to the match; comes with the pattern

    def add(self, block: Block, lag: float, keep: float = 1.0) -> float:
        """Take in a block that trails by `lag`. Returns its share of the new sum."""
        mass = float(block.weight.sum())
        if keep < 1:
            self.cross *= keep
            self.weight *= keep**2
        self.cross += block.cross * turn(lag)
        self.weight += block.weight
        self.mass = keep * self.mass + mass
        if keep < 1 or self.mass > (1 + STALE) * self._pattern_mass:
            self._pattern_mass = -1.0
        return mass / self.mass if mass else 0.0

    def shift(self, lag: float) -> None:
        """Move the fingerprint so that blocks which trailed it by `lag` now meet it."""
        self.cross = self.cross * turn(-lag)
        self._pattern = self._pattern * turn(lag)

    @property
    def pattern(self) -> Spectrum:
        """The matched filter: multiplied with a block of the same source, it leaves a linear phase."""
        if self._pattern_mass < 0:
            weighted = self._weighted()
            self._pattern, self._pattern_mass = _shape_lags(weighted).conj(), self.mass
            self.response = np.abs(self._pattern * weighted)
        return self._pattern

    def _weighted(self) -> Spectrum:
        magnitude = np.abs(self.cross)
        by_chance, spread, found = np.add.reduceat([self.weight, self.weight**2, magnitude**2], _BAND_STARTS, axis=1)
        by_chance += PROOF * np.sqrt(DEPENDENCE * spread)
        coherent = np.maximum(1 - by_chance / (found + np.float32(1e-20)), np.float32(UNPROVEN_BAND))
        return self.cross * (np.repeat(coherent, _BAND_WIDTHS) / (magnitude + SATURATION + np.sqrt(self.weight)))


def _shape_lags(spectrum: Spectrum) -> Spectrum:
    """Turn down the lags that hold only noise, and the few that tower above the rest."""
    lags = fft.ifft(spectrum, LAG_POINTS)
    power = lags.real**2 + lags.imag**2
    groups = power.reshape(-1, LAG_GROUP).mean(axis=1) + np.float32(1e-30)
    noise = np.sort(groups)[len(groups) // 4]
    signal_share = np.repeat(np.maximum(1 - noise / groups, np.float32(UNPROVEN_LAGS)), LAG_GROUP)
    # The gain must be even across a peak, or it would move it.
    around = np.convolve(power.take(_WRAPPED_LAGS), _PEAK_KERNEL, "valid")
    gain = signal_share / np.minimum(1 + around / (PEAK_SHARE * LAG_GROUP * groups.sum()), MOST_FLATTENING)
    return fft.fft(lags * gain, overwrite_x=True)[:BINS]


def chance(products: Spectrum) -> NDArray[np.float32]:
    """The standard deviation of a match between a block and a pattern that have nothing to do with each other."""
    parts = products.view(np.float32)
    return np.sqrt(DEPENDENCE / 2 * np.einsum("...k,...k", parts, parts)) + np.float32(1e-20)


def time_block(block: Block, fingerprint: Fingerprint, lag: float, prior_variance: float = np.inf) -> Timing:
    """Climb from `lag` to the nearest peak of the match. A finite `prior_variance` keeps a faint block near `lag`."""
    product = block.cross * fingerprint.pattern
    noise, slope_noise, curvature_noise = (
        DEPENDENCE / 2 * _EVEN_MOMENTS @ (product.real**2 + product.imag**2)
    ).tolist()
    if curvature_noise < 1e-20:
        return Timing(lag, np.inf, 0.0, 0.0)
    expected = float(fingerprint.response @ block.weight) / noise**0.5
    start = lag
    for step in range(NEWTON_STEPS + 1):
        turned = product * turn(lag) if lag else product
        (height, _), (_, slope), (curvature, _) = (_MOMENTS @ turned.view(np.float32).reshape(-1, 2)).tolist()
        strength = height / noise**0.5
        # In a faint block the measured curvature is mostly noise, and the height predicts it better.
        predicted = FLATNESS * height * slope_noise / noise
        curvature += (predicted - curvature) / (1 + (FLATNESS_DOUBT * predicted) ** 2 / curvature_noise)
        if curvature <= 0 or strength <= 1:
            return Timing(lag, np.inf, strength, expected)
        trust = 1 / (1 + slope_noise / curvature**2 / prior_variance)
        move = trust * -slope / curvature + (1 - trust) * (start - lag)
        if abs(move) < NEWTON_DONE or step == NEWTON_STEPS:
            break
        lag += min(max(move, -1.0), 1.0)
    # Chance adds 1 to the squared strength; left in, it would make faint blocks look precise.
    variance = VARIANCE_SCALE * DEPENDENCE * float(turned.imag**2 @ _MOMENTS[2]) / curvature**2 / (1 - 1 / strength**2)
    return Timing(lag - slope / curvature, variance, strength, expected)


def treble_strength(cross: Spectrum, fingerprint: Fingerprint, lag: float) -> float:
    """The strength of a match in the high bins, which is the first to go when a source moves."""
    product = cross * fingerprint.pattern * turn(lag) * _MOMENTS[2]
    return float(product.sum().real / chance(product))


def echo_strength(cross: Spectrum, fingerprint: Fingerprint, lag: float) -> float:
    """The strength of a match once the direct sound is cut out of both sides.

    Any two talkers' direct sounds match at some lag. Only the same talker's echoes do.
    """
    block, known = (fft.ifft(side, LAG_POINTS) for side in (cross * turn(lag), fingerprint.pattern.conj()))
    direct = (np.abs(block).argmax() + np.arange(-DIRECT_POINTS, DIRECT_POINTS + 1)) % LAG_POINTS
    block[direct] = known[direct] = 0
    product = (fft.fft(block) * fft.fft(known).conj())[:BINS]
    return float(product.sum().real / chance(product))


def arrival(cross: Spectrum, fingerprint: Fingerprint) -> float:
    """The lag around which the sound lies that a block shares with a fingerprint."""
    block, known = (fft.ifft(side, LAG_POINTS) for side in (cross, fingerprint.pattern.conj()))
    return float(np.angle((block * known.conj()).real @ _LAG_CIRCLE)) / (2 * np.pi) * FRAME
