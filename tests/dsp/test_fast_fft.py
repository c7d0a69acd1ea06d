import sys
from types import SimpleNamespace

import numpy as np
import pytest

from wasn.dsp import fast_fft

BROKEN = {
    "gone": None,
    "other arguments": SimpleNamespace(r2c=lambda frames: frames, c2c=lambda values: values),
    "other results": SimpleNamespace(r2c=lambda frames, *_: np.fft.rfft(frames), c2c=lambda values, *_: values),
}


@pytest.mark.parametrize("kernel", ["present", *BROKEN])
def test_the_transforms_are_right_whatever_has_become_of_the_kernel(monkeypatch, kernel):
    monkeypatch.setitem(sys.modules, "changed_kernel", BROKEN.get(kernel))
    transforms = fast_fft.choose(("changed_kernel",) if kernel in BROKEN else fast_fft.KERNELS)
    real = np.random.default_rng(0).standard_normal((2, 3, 48), np.float32)
    values = real.view(np.complex64)
    for name, given in (("rfft", real), ("fft", values), ("ifft", values)):
        found = getattr(transforms, name)(given.copy())
        assert found.dtype == np.complex64
        np.testing.assert_allclose(found, getattr(np.fft, name)(given), atol=1e-4)
