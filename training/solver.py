"""A differentiable twin of the finite-volume step, in JAX, on periodic rows of cells.

States are [component, problem, cell]. A law gives its waves at a state, and the flux between two states.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fastifd_kernels._nonlinear.faces.built_in import SMOOTH_FLOOR, STEEPEST
from fastifd_kernels._nonlinear.faces.edges import SMOOTH_BELOW

Array = Any
Table = dict[str, Array]
Edge = Callable[[Array, bool], Array]  # (four differences, whether the wave can steepen) to the edge's rise

LEAST_FLOOR = 2e-4
_LEAST_SHARE = 0.1  # of the cells' density or pressure, below which an edge takes its cell's value
_TINY = 1e-12


class Law(NamedTuple):
    """`waves` gives left and right eigenvectors, signed so that a positive difference spreads."""

    waves: Callable[[Array, Array], tuple[Array, Array]]
    can_steepen: tuple[bool, ...]
    face_flux: Callable[[Array, Array, Array], Array]
    positive: Callable[[Array], list[Array]]


def _matrix(rows: list[list[Array]], like: Array) -> Array:
    return jnp.stack([jnp.stack([entry + 0 * like for entry in row]) for row in rows])


def _gas(u: Array, gamma: Array) -> tuple[Array, Array, Array, Array]:
    """Density, velocity, pressure and the speed of sound. The floors keep a poor table's runs finite."""
    density = jnp.maximum(u[0], 1e-4)
    velocity = u[1] / density
    pressure = jnp.maximum((gamma - 1) * (u[2] - u[1] * velocity / 2), 1e-6)
    return density, velocity, pressure, jnp.sqrt(gamma * pressure / density)


def _gas_waves(u: Array, gamma: Array) -> tuple[Array, Array]:
    density, v, pressure, c = _gas(u, gamma)
    enthalpy, b = (u[2] + pressure) / density, (gamma - 1) / c**2
    left = [
        [-(b * v * v / 2 + v / c) / 2, (b * v + 1 / c) / 2, -b / 2],
        [(b * v * v / 2 - v / c) / 2, -(b * v - 1 / c) / 2, b / 2],
        [1 - b * v * v / 2, b * v, -b],
    ]
    right = [[-1, c - v, v * c - enthalpy], [1, v + c, enthalpy + v * c], [1, v, v * v / 2]]
    return _matrix(left, v), _matrix(right, v)


def _hllc(left: Array, right: Array, gamma: Array) -> Array:
    (dl, vl, pl, cl), (dr, vr, pr, cr) = _gas(left, gamma), _gas(right, gamma)
    share = 1 / (1 + jnp.sqrt(dr / dl))
    v = vr + share * (vl - vr)
    c = jnp.sqrt(share * cl**2 + (1 - share) * (cr**2 + (gamma - 1) / 2 * share * (vr - vl) ** 2))
    slowest, fastest = jnp.minimum(vl - cl, v - c), jnp.maximum(vr + cr, v + c)
    ml, mr = dl * (slowest - vl), dr * (fastest - vr)
    contact = (pr - pl + ml * vl - mr * vr) / (ml - mr)
    on_left = contact > 0
    u, v, p, mass = (jnp.where(on_left, a, b) for a, b in ((left, right), (vl, vr), (pl, pr), (ml, mr)))
    speed = jnp.where(on_left, jnp.minimum(slowest, 0), jnp.maximum(fastest, 0))
    density = mass / (jnp.where(on_left, slowest, fastest) - contact)
    star = density * jnp.stack([1 + 0 * v, contact, u[2] / u[0] + (contact - v) * (contact + p / mass)])
    return jnp.stack([u[1], u[1] * v + p, (u[2] + p) * v]) + speed * (star - u)


def _water(u: Array) -> tuple[Array, Array]:
    depth = jnp.maximum(u[0], 1e-5)
    return u[1] / depth, jnp.sqrt(depth)


def _water_waves(u: Array, _: Array) -> tuple[Array, Array]:
    v, c = _water(u)
    left = [[-(v + c) / (2 * c), 1 / (2 * c)], [(c - v) / (2 * c), 1 / (2 * c)]]
    return _matrix(left, v), _matrix([[-1, c - v], [1, v + c]], v)


def _hll(left: Array, right: Array, _: Array) -> Array:
    (vl, cl), (vr, cr) = _water(left), _water(right)
    v, c = (cl * vl + cr * vr) / (cl + cr), jnp.sqrt((cl**2 + cr**2) / 2)
    slowest = jnp.minimum(jnp.minimum(vl - cl, v - c), 0)
    fastest = jnp.maximum(jnp.maximum(vr + cr, v + c), 0)
    fl, fr = (jnp.stack([u[1], u[1] * w + u[0] ** 2 / 2]) for u, w in ((left, vl), (right, vr)))
    return (fastest * fl - slowest * fr + slowest * fastest * (right - left)) / (fastest - slowest)


def _one_wave(u: Array, _: Array) -> tuple[Array, Array]:
    return jnp.ones_like(u)[None], jnp.ones_like(u)[None]


def _godunov(left: Array, right: Array, _: Array) -> Array:
    return jnp.maximum(jnp.maximum(left, 0) ** 2, jnp.minimum(right, 0) ** 2) / 2


GAS = Law(_gas_waves, (True, True, False), _hllc, lambda u: [u[0], u[2] - u[1] ** 2 / (2 * u[0])])
WATER = Law(_water_waves, (True, True), _hll, lambda u: [u[0]])
BURGERS = Law(_one_wave, (True,), _godunov, lambda u: [])
ADVECTION = Law(_one_wave, (False,), lambda left, right, _: left, lambda u: [])


def _pointwise(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """Differentiate a function of [entry, ...] in forward mode. XLA's reverse mode is ten times as slow."""

    def forward(x: Array, parameter: Array) -> tuple[Array, Array]:
        y, change = jax.linearize(lambda x: function(x, parameter), x)
        units = jnp.eye(len(x)).reshape(len(x), len(x), *(1 for _ in x.shape[1:]))
        return y, jax.vmap(change)(jnp.broadcast_to(units, (len(x), *x.shape)))

    wrapped = jax.custom_vjp(function)
    wrapped.defvjp(
        forward, lambda slopes, pull: (sum(slopes[:, i] * one for i, one in enumerate(pull)), None)
    )
    return wrapped


def _minmod(first: Array, *others: Array) -> Array:
    least = largest = first
    for other in others:
        least, largest = jnp.minimum(least, other), jnp.maximum(largest, other)
    return jnp.maximum(least, 0) + jnp.minimum(largest, 0)


@_pointwise
def _nearest_bound(x: Array, rise: Array) -> Array:
    """Suresh and Huynh's, on the rise from the middle cell to its edge. `rise` itself if it keeps them."""
    a, b, c, d = x
    behind, here, ahead = b - a, c - b, d - c
    median = (c - _minmod(4 * here - ahead, 4 * ahead - here, here, ahead)) / 2
    curved = b / 2 + 4 / 3 * _minmod(4 * here - behind, 4 * behind - here, here, behind)
    low = jnp.maximum(jnp.minimum(c, median), jnp.minimum(STEEPEST * b, curved))
    high = jnp.minimum(jnp.maximum(c, median), jnp.maximum(STEEPEST * b, curved))
    return jnp.clip(rise, jnp.minimum(low, 0), jnp.maximum(high, 0))[None]


def mixture(tables: dict[str, Table], leak: Array) -> Edge:
    """The posterior mean of the edge. `leak` is the share of any excess over the bounds that stays."""

    def edge(differences: Array, can_steepen: bool) -> Array:
        table = tables["fronts" if can_steepen else "contacts"]
        size = jnp.sqrt((differences**2).sum(0) + _TINY).reshape(-1)
        x = differences.reshape(4, -1) / size
        a, b, c, d = x
        # A contact looks the same upside down, so its table has no constant terms.
        columns = [a, b, c, d, jnp.ones_like(a)][: 4 + can_steepen]
        gates, means = table["gates"][..., : len(columns)], table["means"][:, : len(columns)]
        pairs = [(i, j) for i in range(len(columns)) for j in range(i + 1)]
        form = jnp.einsum("kri,krj->kij", gates, gates)
        form = jnp.stack([form[:, i, j] * (1 + (i != j)) for i, j in pairs], 1)
        distance = jnp.maximum(form @ jnp.stack([columns[i] * columns[j] for i, j in pairs]), 0)
        weights = (distance + LEAST_FLOOR + table["floors"][:, None] ** 2) ** -3
        first, second = a - 2 * b + c, b - 2 * c + d
        roughness = first**2 + second**2
        spread = jnp.exp(table["smooth"])
        smooth = (spread[0] * roughness + spread[1] * (first - second) ** 2 + SMOOTH_FLOOR) ** -3
        linear = (-2 * a + 11 * b + 24 * c - 3 * d) / 60
        *factors, total = jnp.concatenate([means.T, jnp.ones((1, len(means)))]) @ weights
        rise = (smooth * linear + sum(map(jnp.multiply, factors, columns))) / (smooth + total)
        (bounded,) = _nearest_bound(x, rise)
        rise = jnp.where(jnp.abs(bounded - rise) < 1e-6, rise, bounded + leak * (rise - bounded))
        rise = linear + jnp.clip(roughness / SMOOTH_BELOW - 1, 0, 1) * (rise - linear)
        return (size * rise).reshape(differences.shape[1:])

    return edge


def _rate(law: Law, edge: Edge, u: Array, parameter: Array) -> Array:
    """The change of each cell in unit time, on cells of unit width."""
    ahead = jnp.roll(u, -1, -1)
    left, right = law.waves((u + ahead) / 2, parameter)
    jumps = jnp.stack([jnp.roll(ahead - u, -shift, -1) for shift in range(-2, 3)])
    strengths = (left[None] * jumps[:, None]).sum(2)  # [difference, wave, problem, cell]
    sides = jnp.stack([strengths[:4], strengths[:0:-1]], 1)
    sides = sides[:, :1] if law is ADVECTION else sides  # its flux reads only the upwind edge
    count = sum(law.can_steepen)
    groups = [(sides[:, :, :count], True), (sides[:, :, count:], False)]
    rises = jnp.concatenate([edge(some, kind) for some, kind in groups if some.size], 1)
    changes = (rises[:, :, None] * right[None]).sum(1)
    edges = []
    for cell, guess in ((u, u + changes[0]), (ahead, ahead - changes[-1])):
        is_sound = jnp.ones(u.shape[1:], bool)
        for own, one, other in zip(*(law.positive(v) for v in (guess, u, ahead)), strict=True):
            is_sound &= own > _LEAST_SHARE * jnp.minimum(one, other)
        edges.append(jnp.where(is_sound, guess, cell))
    flux = _pointwise(lambda both, p: law.face_flux(*jnp.split(both, 2), p))(
        jnp.concatenate(edges), parameter
    )
    return jnp.roll(flux, 1, -1) - flux


def advance(law: Law, edge: Edge, u: Array, parameter: Array, dt: Array, steps: int) -> Array:
    """SSP-RK3. `parameter` and `dt` are [problem, 1]."""

    def stage(pair: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], None]:
        start, now = pair
        later = start + share * (now - start + dt * _rate(law, edge, now, parameter))
        return (jnp.where(share == 2 / 3, later, start), later), None

    return jax.lax.scan(jax.checkpoint(stage), (u, u), jnp.tile(jnp.array([1, 1 / 4, 2 / 3]), steps))[0][0]
