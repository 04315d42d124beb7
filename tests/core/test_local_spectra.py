import numpy as np

from tl1cli.core import local_spectra


def test_the_transforms_match_numpys(rng):
    windows = rng.normal(size=(3, 64, 64)).astype(np.float32)
    spectra = local_spectra.forward(windows)
    expected = np.fft.fftshift(np.fft.fft2(windows * local_spectra.TAPER), axes=2)
    np.testing.assert_allclose(spectra[:, 4:-4, 4:-4], expected[:, :33], atol=1e-3)
    np.testing.assert_allclose(
        local_spectra.inverse(spectra), windows * local_spectra.TAPER**2, atol=1e-5
    )
