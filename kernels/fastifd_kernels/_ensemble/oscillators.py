"""The fused ensemble for harmonic oscillators, with three products for each alias and time in place of four.

An alias has the position x and the velocity y. Its propagator less the mode's own is [[c, s], [l, c]], and
as the diagonal is the same twice, one product serves both rows:

    p = c (x + y/κ)        c x + s y = p + (s − c/κ) y        l x + c y = κ p + (l − κ c) x

The balance κ is one frequency for all aliases of a mode, so p is summed over them only once.
"""

import numpy as np

from .._simd.compiling import kernel
from .._simd.random_numbers import fill_lanes
from .._simd.tracing import ALIGNMENT_SLACK, Memory, Value, Variable, loop, temporary, traced
from .tiles import GROUP, GROUPS_AT_ONCE, TILE, WIDTH, add_products, add_square, sweep, take_moments, zeros

PRODUCTS = 3
_SHARED, _OF_POSITION, _OF_VELOCITY = range(PRODUCTS)


@kernel
def oscillator_weights(
    moved: np.ndarray,
    root: np.ndarray,
    balance: np.ndarray,
    first: int,
    surprise: np.ndarray,
    variances: np.ndarray,
    covariances: np.ndarray,
) -> None:
    """From the propagators moved[t, k, alias], surprise[k, tile, product, alias, time in the tile].

    Time t is number `first` + t there. The aliases are root[k, alias] ξ, which gives the surprise its
    variances[t, k, a], and its covariances[t, k, a, b] with the data.
    """
    times, count, aliases, _, _ = moved.shape
    for k in range(count):
        factors, kappa, inverse_kappa = root[k], balance[k], 1 / balance[k]
        for t in range(times):
            blocks, weights, place = moved[t, k], surprise[k, (first + t) // TILE], (first + t) % TILE
            own_c, own_s, own_l = blocks[0, 0, 0], blocks[0, 0, 1], blocks[0, 1, 0]
            variance_x = variance_y = x_with_x = x_with_y = y_with_x = y_with_y = 0.0
            for r in range(aliases):
                c, s, low = blocks[r, 0, 0] - own_c, blocks[r, 0, 1] - own_s, blocks[r, 1, 0] - own_l
                weights[_SHARED, r, place] = c
                weights[_OF_POSITION, r, place] = s - c * inverse_kappa
                weights[_OF_VELOCITY, r, place] = low - kappa * c
                for normal in range(2):
                    x, y = factors[r, 0, normal], factors[r, 1, normal]
                    later_x, later_y = c * x + s * y, low * x + c * y
                    variance_x += later_x * later_x
                    variance_y += later_y * later_y
                    x_with_x += later_x * x
                    x_with_y += later_x * y
                    y_with_x += later_y * x
                    y_with_y += later_y * y
            variances[t, k, 0], variances[t, k, 1] = variance_x, variance_y
            covariances[t, k, 0, 0], covariances[t, k, 0, 1] = x_with_x, x_with_y
            covariances[t, k, 1, 0], covariances[t, k, 1, 1] = y_with_x, y_with_y


@traced
def _simulate(
    modes: Memory,
    tags: Memory,
    live: Memory,
    start: Memory,
    surprise: Memory,
    tables: Memory,
    balance: Memory,
    seed: Value,
    first: Value,
    scratch: Memory,
    out: Memory,
) -> None:
    (_, draws), (_, tiles, _, aliases, _), (_, schemes, rows, _) = modes.shape, surprise.shape, tables.shape
    shared_sums, normals = temporary(TILE * WIDTH), scratch.aligned()

    def draw(k: Value, group: Value, noise: Memory) -> None:
        """What the weights multiply, as noise[product, alias]. The data take the place of the first two."""
        fill_lanes(normals, GROUP, modes + k * draws, tags, live[k], seed, first + group * GROUP, WIDTH)
        data, inverse_kappa = [*map(Variable, zeros(2))], 1 / balance[k]
        for r in loop(live[k] // 2):
            one, other = (normals.load((2 * r + i) * WIDTH, WIDTH) for i in range(2))
            root = [start + ((2 * k + a) * draws + 2 * r) for a in range(2)]
            x, y = (one * row[0] + other * row[1] for row in root)
            for product, value in ((_SHARED, x + y * inverse_kappa), (_OF_POSITION, y), (_OF_VELOCITY, x)):
                noise[(aliases * product + r) * WIDTH] = value
            data[0].value += x
            data[1].value += y
        for b, total in enumerate(data):
            noise[aliases * (b * WIDTH)] = total.value

    def add_misses(k: Value, group: Value, noise: Memory, tile: Value) -> None:
        """For one tile of times, each scheme's from the one before."""

        def add_product(initial: list[Value], product: int) -> list[Value]:
            """Over all aliases but the first, as a mode never surprises itself."""
            weights = surprise + (((k * tiles + tile) * PRODUCTS + product) * aliases + 1) * TILE
            values = noise + (aliases * product + 1) * WIDTH
            return add_products(
                initial,
                lambda time, r: weights[r * TILE + time],
                lambda r: values.load(r * WIDTH, WIDTH),
                live[k] // 2 - 1,
            )

        def add_component(a: int, surprises: list[Value]) -> None:
            misses, top = [*map(Variable, surprises)], tile * (2 * TILE) + a
            for scheme in loop(schemes):
                weights = tables + ((k * schemes + scheme) * rows + top) * 2
                for b in range(2):
                    value = noise.load(aliases * (b * WIDTH), WIDTH)
                    for time, miss in enumerate(misses):
                        miss.value -= value * weights[4 * time + b]
                squares = out + ((group * schemes + scheme) * rows + top) * GROUP
                for time, miss in enumerate(misses):
                    add_square(miss.value, squares + 2 * time * GROUP)

        def recall_shared() -> list[Value]:
            stored = shared_sums.pinned()  # or LLVM keeps a second copy
            return [stored.load(time * WIDTH, WIDTH) for time in range(TILE)]

        for time, total in enumerate(add_product(zeros(TILE), _SHARED)):
            shared_sums[time * WIDTH] = total
        add_component(0, add_product(recall_shared(), _OF_POSITION))
        scaled = [total * balance[k] for total in recall_shared()]
        add_component(1, add_product(scaled, _OF_VELOCITY))

    tile_size, room = aliases * (PRODUCTS * TILE), aliases * (PRODUCTS * WIDTH)
    sweep(surprise, tiles, tile_size, out.shape[0], normals + draws * WIDTH, room, draw, add_misses)


@kernel
def square_oscillator_errors(
    modes: np.ndarray,
    tags: np.ndarray,
    live: np.ndarray,
    start: np.ndarray,
    surprise: np.ndarray,
    tables: np.ndarray,
    balance: np.ndarray,
    seed: int,
    first: int,
    members: int,
    squares: np.ndarray,
    moments: np.ndarray,
) -> bool:
    """`square_errors` for the surprise of `oscillator_weights`. The weights are real, in whole tiles."""
    normals, room = modes.shape[1] * WIDTH, surprise.shape[3] * PRODUCTS * WIDTH
    scratch = np.empty(normals + GROUPS_AT_ONCE * room + ALIGNMENT_SLACK, np.float64)
    _simulate(modes, tags, live, start, surprise, tables, balance, seed, first, scratch, squares)
    return take_moments(squares, members, moments)
