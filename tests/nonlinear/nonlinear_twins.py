"""Exact solutions, and plain NumPy twins of the nonlinear kernels. They share nothing with the package."""

import math

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg, special


def cole_hopf(cells, t, viscosity):
    """Cell averages of Burgers' solution from sin x on [0, 2π), as −2ν ∂x ln φ with φ a heat flow."""
    edges, n = np.linspace(0, 2 * np.pi, cells + 1)[:, None], np.arange(1, 200)
    z = 1 / (2 * viscosity)
    terms = special.ive(n, z) * np.exp(-viscosity * n**2 * t) * np.cos(n * edges)
    phi = special.ive(0, z) + 2 * terms.sum(1)
    return -2 * viscosity * np.diff(np.log(phi))[None] * cells / (2 * np.pi)


def soliton(cells, length, t, speed):
    """Cell averages of (c/2) sech²(√c (x − L/4 − ct) / 2), with its nearest periodic images."""
    x = np.linspace(0, length, cells + 1)[:, None] - length / 4 - speed * t + length * np.arange(-2, 3)
    return np.diff(math.sqrt(speed) * np.tanh(math.sqrt(speed) * x / 2).sum(1))[None] * cells / length


def source_averages(waves, cells, t):
    """From the antiderivative at the cells' edges. `waves` is rows of (amplitude, mode, frequency, phase)."""
    total = np.zeros(cells)
    for amplitude, mode, frequency, phase in waves:
        angle = np.linspace(0, 2 * np.pi * mode, cells + 1) + frequency * t + phase
        total += amplitude * (
            -np.diff(np.cos(angle)) * cells / (2 * np.pi * mode) if mode else np.sin(angle[0])
        )
    return total


def spectral(flux, linear, length, u, t, steps, waves=()):
    """ETDRK4 on a threefold grid, with weights from matrix exponentials. The mean must have no speed."""
    cells = u.shape[-1]
    index = np.arange((cells + 1) // 2)
    ik, h, window = 2j * np.pi * index / length, t / steps, np.sinc(index / cells)
    rates = -sum((c * ik ** (j + 2) for j, c in enumerate(linear)), 0 * ik)

    def phi(z):
        return np.array([linalg.expm(np.diag([x, 0, 0, 0]) + np.eye(4, k=1))[0] for x in z]).T

    def modes(averages):
        return np.fft.rfft(averages)[..., index] / cells / window

    def rate(v, now):
        values = polynomial.polyval(np.fft.irfft(v, 3 * cells) * 3 * cells, flux)
        return modes(source_averages(waves, cells, now)) - ik * np.fft.rfft(values)[..., index] / (3 * cells)

    (e, p1, p2, p3), (root, q, _, _), v = phi(h * rates), phi(h * rates / 2), modes(u)
    for now in h * np.arange(steps):
        k1 = rate(v, now)
        k2 = rate(a := root * v + h / 2 * q * k1, now + h / 2)
        k3 = rate(root * v + h / 2 * q * k2, now + h / 2)
        k4 = rate(root * a + h / 2 * q * (2 * k3 - k1), now + h)
        v = e * v + h * (p1 * k1 + p2 * (2 * k2 + 2 * k3 - 3 * k1 - k4) + 4 * p3 * (k1 - k2 - k3 + k4))
    return np.fft.irfft(v * window, cells) * cells


def around(u, count):
    """The `count` cells around each left face, along a new first axis."""
    return np.array([np.roll(u, count // 2 - i, -1) for i in range(count)])


def face_derivative(u, order, count, width):
    """That of the polynomial which has the averages of the `count` nearest cells."""
    edges, powers = np.arange(count + 1.0)[:, None] - count // 2, np.arange(1, count + 1)
    weights = np.linalg.inv(np.diff(edges**powers / powers, axis=0))[order] * math.factorial(order)
    return np.tensordot(weights, around(u, count), 1) / width**order


def godunov(flux, left, right):
    turning = [root.real for root in polynomial.polyroots(polynomial.polyder(flux)) if not root.imag]
    inner = [np.clip(u, np.minimum(left, right), np.maximum(left, right)) for u in turning]
    values = polynomial.polyval(np.array([left, right, *inner]), flux)
    return np.where(left < right, values.min(0), values.max(0))


def _weno_edge(five, epsilon):
    """Jiang and Shu's value at the far edge of the middle cell."""
    guesses = np.tensordot([[2, -7, 11, 0, 0], [0, -1, 5, 2, 0], [0, 0, 2, 5, -1]], five, 1) / 6
    slopes = np.tensordot([[1, -4, 3, 0, 0], [0, 1, 0, -1, 0], [0, 0, 3, -4, 1]], five, 1) / 2
    roughness = slopes**2 + 13 / 12 * np.diff(five, 2, axis=0) ** 2
    weights = (np.array([0.1, 0.6, 0.3]) / ((epsilon + roughness) ** 2).T).T
    return (weights * guesses).sum(0) / weights.sum(0)


def finite_volume(flux, linear, length, u, t, steps, waves=()):
    cells, h = u.shape[-1], t / steps
    width, push = length / cells, sum(abs(wave[0]) for wave in waves)

    def euler(v, now, epsilon):
        six = around(v, 6)
        total = godunov(flux, _weno_edge(six[:5], epsilon), _weno_edge(six[::-1][:5], epsilon))
        for order, c in enumerate(linear, 1):
            total += c * face_derivative(v, order, 4 if order == 1 else 6, width)
        return v + h * (source_averages(waves, cells, now) - (np.roll(total, -1, -1) - total) / width)

    for now in h * np.arange(steps):
        epsilon = 1e-6 / 4 * (np.ptp(u, axis=-1, keepdims=True) + push * h) ** 2
        second = 0.75 * u + 0.25 * euler(euler(u, now, epsilon), now + h, epsilon)
        u = u / 3 + 2 / 3 * euler(second, now + h / 2, epsilon)
    return u


def expected_flux(prior, u):
    """IFD's flux at each left face of one field. `prior` holds the entries of the saved file."""
    flux, tables, filters = prior["flux"], prior["tables"].astype(float), prior["filters"]
    has_level, size = len(flux) > 3, tables.shape[2] - 1
    deltas = np.diff(around(u, size - has_level), axis=0)
    s, (left, right) = np.linalg.norm(deltas, axis=0), around(u, 2)
    level = ((left + right) / 2 - prior["centre"]) / prior["half_range"]
    x = np.vstack([np.ones_like(s), deltas / s, s / (s + prior["scale"]), level])[: size + 1]
    value, linear = filters[:, :2].T @ np.diff(around(u, len(filters) + 1), axis=0)
    value += (left + right) / 2
    speed = abs(polynomial.polyval(value, polynomial.polyder(flux)))

    nodes, chances = np.polynomial.hermite_e.hermegauss(3)  # exact for a quartic
    weights, fluxes = [], []
    for table in tables:
        mean, own_linear, upwinding = table[size:-1] @ x
        weights.append(np.minimum(table[-1, 0] + ((table[:size] @ x) ** 2).sum(0), 1e3) ** -8)
        faces = value + s * (mean + math.sqrt(table[-1, 1]) * nodes[:, None])
        nonlinear = chances @ polynomial.polyval(faces, flux) / chances.sum()
        fluxes.append(nonlinear + linear + s * (prior["speed"] * own_linear + speed * upwinding))

    oddness = 1 - sum(weights) / prior["least_density"] if prior["least_density"] else 0
    blend = np.clip(oddness, 0, 1)
    monotone = godunov(flux, left, right)
    for order, c in enumerate(prior["linear"], 1):
        monotone += c * face_derivative(u, order, 2 if order == 1 else 4, prior["spacing"])
    return (1 - blend) * np.average(fluxes, 0, np.array(weights)) + blend * monotone


def information_dynamics(path, u, t, steps, waves=()):
    with np.load(path) as file:
        prior, h = dict(file), t / steps

    def rate(v, now):
        total = expected_flux(prior, v)
        return source_averages(waves, len(v), now) - (np.roll(total, -1) - total) / prior["spacing"]

    for now in h * np.arange(steps):
        k1 = rate(u, now)
        k2 = rate(u + h / 2 * k1, now + h / 2)
        k3 = rate(u + h / 2 * k2, now + h / 2)
        u = u + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(u + h * k3, now + h))
    return u
