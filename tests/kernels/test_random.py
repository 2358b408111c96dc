import numba
import numpy as np
import pytest
from scipy import stats

from fastifd_kernels._simd.random_numbers import DRAW_LANES, draw_normals, philox
from fastifd_kernels._simd.tracing import traced


@traced
def _philox(counter, key, out) -> None:
    for i, both in enumerate(philox([counter[i] for i in range(4)], key)):
        out[2 * i], out[2 * i + 1] = both >> 32, both & 0xFFFFFFFF


@numba.njit
def words(counter, key):
    out = np.empty(4, np.int64)
    _philox(counter, key, out)
    return out


def normals(seed, members, count, tag=0, first=0):
    out = np.empty((members, 1, count), complex)
    draw_normals(np.arange(1, count + 1), tag, seed, first, out)
    return out[:, 0].view(float) * np.sqrt(2)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known answers that Random123 publishes for Philox4x32-10
        ([0] * 4, 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, -1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0A4093822,
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_published_vectors(counter, key, expected):
    assert list(words(np.array(counter), key)) == expected


def test_a_normal_is_box_muller_of_its_counter():
    seed, member, tag, modes = 2**40 + 3, 2**35 + 1, 9, np.arange(35 * DRAW_LANES) * 2**29
    out, mirrored = np.empty((2, 1, 1, len(modes)), complex)
    draw_normals(modes, tag, seed, member, out)
    draw_normals(-modes, tag, seed, member, mirrored)
    for mode, value in zip(modes, out.ravel(), strict=True):
        w = [int(x) for x in words(np.array([mode % 2**32, mode >> 32, 1, 8 + (tag << 16)]), seed)]
        u, v = (((high << 32 | low) >> 12) / 2**52 for high, low in (w[:2], w[2:]))
        expected = np.sqrt(-np.log(u + 2.0**-53)) * np.exp(2j * np.pi * v)
        assert value == pytest.approx(expected if mode else np.sqrt(2) * expected.real, abs=1e-14)
    np.testing.assert_array_equal(mirrored, out.conj())


def test_distribution_and_tails():
    x = normals(1, 256, 2**15).ravel()
    assert stats.kstest(x[: 2**20], "norm").pvalue > 1e-3
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(x**power) - mean) < 4 * np.sqrt(variance / x.size)
    for edge in (2, 3, 4, 4.5):
        for side in (x, -x):
            assert stats.binomtest(int((side > edge).sum()), x.size, stats.norm.sf(edge)).pvalue > 1e-3


@pytest.mark.parametrize("power", [1, 2])
def test_independence_across_members_seeds_tags_and_modes(power):
    count = 2**15
    rows = [*normals(0, 8, count), *(normals(seed, 1, count)[0] for seed in (1, 2, 3, 2**32, -1))]
    rows += [normals(0, 1, count, tag=1)[0], normals(0, 1, count, first=2**32)[0]]
    rows += [np.roll(rows[0], shift) for shift in (1, 2, 3, 64)]
    correlation = np.corrcoef(np.array(rows) ** power) - np.eye(len(rows))
    assert np.abs(correlation).max() < 4.5 / np.sqrt(2 * count)
