import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from wasn.dsp.sstft import isstft, padded_window, sstft, synchronized_spectra
from wasn.errors import UsageError

quick = settings(derandomize=True, deadline=None, max_examples=60)
seeds = st.integers(0, 2**32 - 1)
sizes = st.sampled_from([8, 20, 64, 1024])
windows = st.sampled_from(["hann", "hamming", "boxcar"])


def omega(size):
    return 2 * np.pi * np.fft.rfftfreq(size)


def tones(positions, seed):
    """A band-limited sound that can be evaluated anywhere, so that no interpolation is needed to delay it."""
    rng = np.random.default_rng(seed)
    return np.cos(positions[..., None] * rng.uniform(0.05, 2.8, 40) + rng.uniform(0, 2 * np.pi, 40)).sum(axis=-1)


def relative_error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@quick
@given(seeds, sizes, windows, st.data())
def test_a_whole_delay_is_exactly_a_linear_phase(seed, size, window, data):
    delay = data.draw(st.integers(1 - size // 4, size // 4 - 1))
    sound = np.pad(np.random.default_rng(seed).standard_normal(3 * size), size)
    delayed = sstft(np.roll(sound, delay), delay, size, window)
    wanted = sstft(sound, 0, size, window) * np.exp(-1j * omega(size) * delay)
    np.testing.assert_allclose(delayed, wanted, rtol=0, atol=1e-10)


@quick
@given(seeds, st.floats(-255, 255))
def test_a_fractional_delay_is_very_nearly_a_linear_phase(seed, delay):
    positions = np.arange(4096.0)
    delayed = sstft(tones(positions - delay, seed), delay)
    wanted = sstft(tones(positions, seed)) * np.exp(-1j * omega(1024) * delay)
    assert relative_error(delayed[3:-3], wanted[3:-3]) < 2e-5  # what a Hann window leaks beyond the band


@quick
@given(seeds, sizes, windows, st.integers(0, 3000), st.floats(-0.999, 0.999))
def test_the_inverse_restores_the_sound_whatever_the_shift(seed, size, window, length, share_of_room):
    sound = np.random.default_rng(seed).standard_normal((2, length))
    shifts = np.array([share_of_room, -share_of_room / 2]) * size / 4
    restored = isstft(sstft(sound, shifts, size, window), shifts, window, length)
    np.testing.assert_allclose(restored, sound, rtol=0, atol=1e-12)


def test_single_precision_stays_single():
    sound = np.random.default_rng(0).standard_normal(5000, np.float32)
    spectra = sstft(sound, 0.3)
    restored = isstft(spectra, 0.3, length=5000)
    assert (spectra.dtype, restored.dtype) == (np.complex64, np.float32)
    np.testing.assert_allclose(restored, sound, atol=1e-5)


def test_frames_cut_at_the_nearest_sample_equal_those_of_the_exact_position():
    fractions = np.array([0.0, 0.2, -0.5, 0.5])
    frames = np.tile(tones(np.arange(1024.0), 1).astype(np.float32), (4, 1))
    exact = tones(np.arange(1024.0) + fractions[:, None], 1)
    found = synchronized_spectra(frames, fractions)
    assert found.dtype == np.complex64
    assert relative_error(found, np.fft.rfft(exact * padded_window(1024))) < 1e-5

    hann = signal.get_window("hann", 1024)
    phase_alone = np.fft.rfft(frames * hann) * np.exp(1j * omega(1024) * fractions[:, None])
    assert relative_error(phase_alone, np.fft.rfft(exact * hann)) > 1e-3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"size": 1022}, "multiple of 4"),
        ({"shift": 256}, "less than 256"),
        ({"shift": np.nan}, "less than 256"),
        ({"window": "pane"}, "pane"),
        ({"size": 1024.0}, "integer"),
        ({"shift": [0, 1, 2]}, "one for each channel"),
        ({"shift": "a"}, "real numbers"),
        ({"sound": 1.0}, "shape"),
        ({"sound": [[0, 1], [0]]}, "one length"),
        ({"sound": np.zeros(2000, complex)}, "real numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        sstft(**{"sound": np.zeros((2, 2000))} | arguments)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shift": [0, 1, 2]}, "one for each channel"),
        ({"length": 10.5}, "whole number"),
        ({"length": -1}, "whole number"),
        ({"spectra": np.zeros(513)}, "shape"),
        ({"spectra": np.zeros((8, 1))}, "5 bins"),
    ],
)
def test_the_inverse_names_bad_arguments_too(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        isstft(**{"spectra": np.zeros((2, 8, 513), complex)} | arguments)
