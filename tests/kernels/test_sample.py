import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd import reference
from oracles import PlaneWaves, assert_close

MODEL = ifd.KleinGordon()


def correlated(*k):
    factor = np.zeros((len(k[0]), 2, 2), complex)
    factor[:, 0, 0], factor[:, 1, 0], factor[:, 1, 1] = 1, 0.4j * k[0] + 0.3, 0.5
    return factor @ factor.conj().swapaxes(1, 2) / (1 + sum(q * q for q in k))[:, None, None] ** 2


@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (ifd.KleinGordon(mass=0.5, beta=2.0, speed=1.5), ifd.Grid(12, 37.0)),
        (ifd.KleinGordon(mass=3.0), ifd.Grid(7, 0.4)),
        (ifd.Schrodinger(spectrum=correlated), ifd.Grid(8)),
        (ifd.Schrodinger(spectrum=correlated), ifd.Grid((4, 5), (3.0, 7.0))),
        (ifd.AdvectionDiffusion(), ifd.Grid((3, 4, 3), (3.0, 7.0, 5.0))),
    ],
)
def test_covariance_in_any_box(model, grid):
    members = 200_000
    fields = model.sample(grid, members, seed=5).reshape(members, -1)
    exact = PlaneWaves(model, grid.lengths, [(n - 1) // 2 for n in grid.shape]).covariance(grid, 0, grid, 0)
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert np.abs((fields.T @ fields / members - exact) / scale).max() < 4.5 * np.sqrt(2 / members)


def test_correlation_is_that_of_the_box_and_matches_the_reference(rng):
    model, grid = ifd.KleinGordon(mass=0.8, beta=2.0), ifd.Grid(256, 3.0)
    box = np.cosh(0.8 * (1.5 - np.arange(256) * grid.spacing)) / (2 * 0.8 * 2.0 * np.sinh(0.8 * 1.5))
    for fields in (model.sample(grid, 20_000), reference.sample(model, grid, 20_000, rng)):
        correlation = np.fft.irfft((abs(np.fft.rfft(fields[:, 0])) ** 2).mean(axis=0)) / 256
        assert_close(correlation, box, 4 * np.sqrt(2 / 20_000))


@given(
    st.sampled_from([1, 2, 9, 22, 64, 100, 2048, (6, 5)]),
    st.integers(0, 90),
    st.integers(1, 40),
    st.integers(0, 2**64 - 1),
)
def test_a_member_does_not_depend_on_its_batch(cells, first, count, seed):
    grid = ifd.Grid(cells)
    whole = MODEL.sample(grid, 130, seed=seed, threads=2)
    np.testing.assert_array_equal(
        MODEL.sample(grid, count, seed=seed, first=first, threads=1), whole[first : first + count]
    )
    assert_close(MODEL.sample(grid, 130, seed=seed, dtype=np.float32), whole, 2e-6)


def test_a_member_has_the_same_modes_on_every_grid():
    def modes(cells):
        k = np.arange(4)
        return np.fft.rfft(MODEL.sample(ifd.Grid(cells), 3, seed=3))[..., :4] / (
            cells * np.sinc(k / cells) * np.exp(1j * np.pi * k / cells)
        )

    for cells in (8, 22, 2048, 2**16):
        assert_close(modes(cells), modes(9), 1e-13)


def test_the_fields_of_a_seed_never_change():
    # Recorded from the first release, and promised to users.
    pinned = [-0.37574036, -0.10530423 + 0.14690992j, -0.2397622 + 0.14828783j, -0.08747886 + 0.38650487j]
    k = np.arange(4)
    modes = np.fft.rfft(MODEL.sample(ifd.Grid(8), 2, seed=3)[1, 1])[:4] / (
        8 * np.sinc(k / 8) * np.exp(1j * np.pi * k / 8)
    )
    np.testing.assert_allclose(modes, pinned, rtol=0, atol=1e-8)
    assert_close(
        ifd.ShallowWater().sample(ifd.Grid((4, 3)), seed=2**63 + 1, first=5)[:, 1, 2],
        [-0.6752547428981162, -0.7176998030411283, -0.7333187959827178],
        1e-12,
    )
    assert_close(
        MODEL.sample(ifd.Grid((3, 3, 3)), seed=7)[:, 1, 2, 0],
        [-0.12171624475396105, -0.1605972916431086],
        1e-12,
    )


def test_nyquist_mode_and_massless_mean_are_empty():
    modes = np.fft.rfft(ifd.KleinGordon(mass=0).sample(ifd.Grid(16), 9))
    assert np.abs(modes[..., -1]).max() < 1e-14
    assert np.abs(modes[:, 0, 0]).max() < 1e-14
    assert np.abs(modes[:, 1, 0]).min() > 1e-3


def test_out_and_shapes():
    grid, out = ifd.Grid(8), np.empty((3, 2, 8), np.float32)
    assert MODEL.sample(grid, 3, out=out) is out
    np.testing.assert_array_equal(out, MODEL.sample(grid, 3, dtype="float32"))
    np.testing.assert_array_equal(MODEL.sample(grid), MODEL.sample(grid, 1)[0])
    assert MODEL.sample(grid, 0).shape == (0, 2, 8)
