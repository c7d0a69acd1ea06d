import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from tests.sounds import stft_at
from wasn.dsp.stft import InverseStft
from wasn.errors import UsageError

quick = settings(derandomize=True, deadline=None, max_examples=30)


def tones(times):
    radians = np.random.default_rng(0).uniform(0.05, 2.9, (20, 1))
    return np.sin(radians * times + 100 * radians).mean(axis=0)[None]


def test_whole_positions_give_the_plain_stft():
    sound = tones(np.arange(4000))
    spectra = stft_at(sound, [0, 700])
    plain = np.fft.rfft(signal.get_window("hann", 1024) * sound[0, 700:1724])
    assert spectra.dtype == np.complex64
    np.testing.assert_allclose(spectra[1, 0], plain, atol=1e-5)


@quick
@given(st.floats(0, 50), st.sampled_from([256, 1024, 3072]))
def test_a_fractional_position_gives_the_frame_that_was_sampled_there(position, size):
    found = stft_at(tones(np.arange(4000)), [position], size)
    wanted = stft_at(tones(np.arange(size) + position), [0], size)
    assert np.linalg.norm(found - wanted) < 2e-4 * np.linalg.norm(wanted)


@quick
@given(st.sampled_from([(1024, 256), (256, 128), (1024, 480), (64, 7)]), st.integers(1, 9))
def test_the_inverse_restores_the_sound_whatever_the_batches(framing, batch):
    size, hop = framing
    sound = np.random.default_rng(1).standard_normal((2, 20 * hop), np.float32)
    lead = size // hop
    spectra = stft_at(sound, np.arange(-lead, 20) * hop, size)
    inverse = InverseStft(2, size, hop)
    restored = np.hstack([inverse.push(spectra[at : at + batch]) for at in range(0, len(spectra), batch)])
    np.testing.assert_allclose(restored[:, lead * hop :], sound, atol=1e-5)


def test_a_channel_carries_on_when_others_come_and_go():
    sound = np.random.default_rng(2).standard_normal((2, 640), np.float32)
    spectra = stft_at(sound, np.arange(30) * 16, 64)
    inverse = InverseStft(2, 64, 16)
    inverse.push(spectra[:10])
    inverse.rearrange([1, None])
    np.testing.assert_allclose(inverse.push(spectra[10:, ::-1])[0], sound[1, 160:480], atol=1e-5)


@pytest.mark.parametrize(("size", "hop"), [(1023, 256), (1024, 1024), (1024, 0), (2**20, 256)])
def test_impossible_framing_is_refused(size, hop):
    with pytest.raises(UsageError, match="must be"):
        InverseStft(1, size, hop)
