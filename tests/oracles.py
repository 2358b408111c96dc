"""Slow, independent answers: high precision, explicit plane waves and dense matrices."""

import itertools

import mpmath
import numpy as np
import scipy.linalg

import fastifd as ifd


def assert_close(actual, expected, tolerance):
    """Compare relative to the largest expected value."""
    expected = np.asarray(expected)
    assert np.shape(actual) == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0))


def apply_table(table, data, shape):
    """table[*modes, a, b] on data[..., b, *cells], by NumPy."""
    axes = tuple(range(-len(shape), 0))
    modes = np.moveaxis(np.fft.rfftn(np.asarray(data, float), axes=axes), -len(shape) - 1, -1)
    return np.fft.irfftn(
        np.moveaxis((table @ modes[..., None])[..., 0], -1, -len(shape) - 1), shape, axes=axes
    )


def paper_phi_variance(model, grid, mode):
    """The paper's closed form of Σ sinc²/ω², in 80 digits because it cancels."""
    with mpmath.workdps(80):
        mass, x = mpmath.mpf(model.mass), mpmath.mpf(model.mass) * grid.spacing / model.speed
        angle = 2 * mpmath.pi * int(mode) / grid.size
        fraction = mpmath.sinh(x) * mpmath.sin(angle / 2) ** 2 / (mpmath.cosh(x) - mpmath.cos(angle))
        return float((1 - 2 / x * fraction) / mass**2)


def kg_covariance(model, grid):
    """Cov(d(t), d(s)) in cells, from the operator, which test_operator.py pins, and the closed form."""
    phi = [paper_phi_variance(model, grid, k) for k in range(grid.size // 2 + 1)]
    start = np.stack([phi, np.ones(len(phi))], axis=-1)[:, None] / (model.beta * grid.spacing)
    scheme = ifd.IFD(model, grid)

    def covariance(t, s):
        rows = np.fft.irfft(scheme.operator(t - s) * start, grid.size, axis=0)
        return np.block([[scipy.linalg.circulant(rows[:, a, b]) for b in range(2)] for a in range(2)])

    return covariance


def block_mean_matrix(coarse, fine, components):
    matrix = np.eye(components)
    for n, m in zip(coarse.shape, fine.shape, strict=True):
        matrix = np.kron(matrix, np.kron(np.eye(n), np.full(m // n, n / m)))
    return matrix


class PlaneWaves:
    """The field as an explicit sum over the modes up to `top` along each axis."""

    def __init__(self, model, lengths, top):
        self.model, self.lengths = model, lengths
        self.index = np.array(list(itertools.product(*(range(-n, n + 1) for n in top))))
        self.k = self.index * 2 * np.pi / np.array(lengths)
        self.generator, self.spectrum = model.generator_at(*self.k.T), model.spectrum_at(*self.k.T)
        self.forcing, self._moved = model.forcing_at(*self.k.T), {}

    def values(self, grid, response):
        """[cell, mode]: each wave, integrated over the cell or sampled at its corner."""
        result = np.ones((grid.size, len(self.k)), complex)
        for cell, k, h, n in zip(
            np.indices(grid.shape).reshape(grid.ndim, -1), self.k.T, grid.spacings, grid.shape, strict=True
        ):
            left = np.exp(1j * np.outer(cell * h, k))
            if response == "average":
                result *= np.where(
                    k == 0, 1, left * (np.exp(1j * k * h) - 1) / (1j * h * np.where(k == 0, 1, k))
                )
            else:
                result *= left * (response == "point" or np.abs(k) * h < np.pi * (1 + 0.1 / n))
        return result

    def moved(self, t):
        if t not in self._moved:
            self._moved[t] = scipy.linalg.expm(self.generator * t)
        return self._moved[t]

    def _mode_covariance(self, t, s):
        def dagger(matrices):
            return matrices.conj().swapaxes(-1, -2)

        result = self.moved(t) @ self.spectrum @ dagger(self.moved(s))
        if self.forcing is not None and min(t, s) > 0:
            nodes, weights = np.polynomial.legendre.leggauss(40)
            for u, weight in zip((nodes + 1) * min(t, s) / 2, weights * min(t, s) / 2, strict=True):
                result += weight * self.moved(t - u) @ self.forcing @ dagger(self.moved(s - u))
        return result

    def covariance(self, grid, t, other, s, response="average"):
        left, right = self.values(grid, response), self.values(other, response).conj()
        modes, size = self._mode_covariance(t, s), len(self.model.components)
        blocks = [[((left * modes[:, a, b]) @ right.T).real for b in range(size)] for a in range(size)]
        return np.block(blocks) / np.prod(self.lengths)


def band_limited(spectrum, top):
    """A prior whose alias sums are finite, so that PlaneWaves is exact."""

    def cut(*k):
        values = np.asarray(spectrum(*k))
        return (values.T * np.all([np.abs(q) < top for q in k], axis=0)).T

    return cut


def condition(gram, cross, prior, data):
    """Mean and covariance of the target, given the entries of `data` that are not NaN."""
    seen = ~np.isnan(data)
    gram, cross = gram[np.ix_(seen, seen)], cross[:, seen]
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-13 * values.max()
    white = vectors[:, kept] / np.sqrt(values[kept])
    return (cross @ white) @ (white.T @ data[seen]), prior - (cross @ white) @ (cross @ white).T
