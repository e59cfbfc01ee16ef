"""The signal's evolution operator in a Fourier basis, and its eigenvalues.

With `M` half the samples, basis function `j` sums the first `M` shifts of the signal at `j/M` turns a sample. Every
matrix element then follows from two FFTs of length `M`, for all windows at once.
"""

import math

import numpy as np
import scipy.fft
import scipy.linalg

from ftms.arrays import Complexes, Floats, Integers


class FourierBasis:
    def __init__(self, values: Floats, half_count: int) -> None:
        self.half_count, self.bins_per_function = half_count, len(values) / half_count
        early, late = values[:half_count], values[half_count : 2 * half_count]
        sums = np.empty((2, half_count))
        difference = np.subtract(early, late, out=sums[0])
        np.multiply(difference, np.arange(1, half_count + 1), out=sums[1])
        sums[1] += half_count * late
        self._difference, self._diagonal = scipy.fft.rfft(sums, overwrite_x=True, workers=2)

    def poles(self, functions: Integers, sigma: float, least_snr: float) -> tuple[Floats, Floats, int]:
        """The position (in bins) and decay (`T/τ`) of each line that these basis functions see, and the rank.

        Directions in which the overlap matrix holds no more than a line of `least_snr` would put there are dropped.
        """
        count, turns = self.half_count, functions / self.half_count
        middle = float(turns.mean())
        difference, diagonal = (bins_at(sums, functions, count) for sums in (self._difference, self._diagonal))
        # Measured from the window's middle, the tiny differences between neighbouring functions stay exact.
        from_middle = np.expm1(-1j * math.tau * (turns - middle))
        apart = from_middle[:, np.newaxis] - from_middle
        np.fill_diagonal(apart, 1)
        ends = (1 + from_middle) * difference
        overlap = (ends[:, np.newaxis] - ends) / apart
        np.fill_diagonal(overlap, diagonal)
        # One sample's evolution, in the frame that turns at the window's middle, less the identity.
        change = -(from_middle[:, np.newaxis] * overlap + difference) / (1 + from_middle[:, np.newaxis])

        left, singular, right = _leading_singular(overlap, least_snr * sigma * count**2 / 2)
        if len(singular) == 0:
            return singular, singular, 0
        growth = np.linalg.eigvals(left.conj().T @ change @ right.conj().T / singular[:, np.newaxis])
        samples = count * self.bins_per_function
        exponent = _log1p(growth) * samples
        return middle * samples + exponent.imag / math.tau, -exponent.real, len(singular)


def bins_at(half_spectrum: Complexes, bins: Integers, length: int) -> Complexes:
    """Any bins of a real signal's transform."""
    bins = bins % length
    values = half_spectrum[np.minimum(bins, length - bins)]
    return np.where(2 * bins > length, values.conj(), values)


def _leading_singular(matrix: Complexes, least: float) -> tuple[Complexes, Floats, Complexes]:
    """The SVD down to `least`. A pivoted QR first leaves out what is surely smaller, at a tenth of the cost."""
    basis, triangle, pivots = scipy.linalg.qr(matrix, pivoting=True, mode="economic", check_finite=False)
    kept = int(np.sum(np.abs(triangle.diagonal()) > least / 2.5)) + 4
    # A power step turns the chosen columns toward the leading directions, which noise has tilted them from.
    rows = np.linalg.qr(triangle[:kept, np.argsort(pivots)].conj().T)[0]
    basis = np.linalg.qr(matrix @ rows)[0]
    left, singular, right = np.linalg.svd(basis.conj().T @ matrix, full_matrices=False)
    rank = int(np.sum(singular > least))
    return basis @ left[:, :rank], singular[:rank], right[:rank]


def _log1p(values: Complexes) -> Complexes:
    """NumPy's loses the small real part."""
    return 0.5 * np.log1p(np.maximum(2 * values.real + np.abs(values) ** 2, -1 + 1e-16)) + 1j * np.angle(1 + values)
