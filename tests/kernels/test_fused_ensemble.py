import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd import reference

KINDS = {"ifd": ifd.IFD, "spectral": ifd.Spectral, "finite_difference": ifd.FiniteDifference}


def check_members(model, coarse, fine, times, members, seed):
    result = ifd.run_ensemble(model, coarse, fine, times, members=members, seed=seed, keep_members=True)
    fields = model.sample(fine, members, seed=seed)
    truth = coarse.average(ifd.Spectral(model, fine).forecast(fields, times))
    for name, kind in KINDS.items():
        miss = kind(model, coarse).forecast(coarse.average(fields), times) - truth
        squares = (miss**2).reshape(*miss.shape[:3], -1).mean(axis=-1)
        np.testing.assert_allclose(
            result.member_rms[name], np.sqrt(squares), rtol=1e-10, atol=1e-13 * abs(truth).max()
        )
        np.testing.assert_allclose(
            result.rms[name], np.sqrt((result.member_rms[name] ** 2).mean(axis=1)), rtol=1e-12
        )
    return result, fields


def test_the_papers_setting_member_by_member():
    model, coarse, times = ifd.KleinGordon(), ifd.Grid(64), np.array([0.0, 0.3, np.pi, 10.0])
    result, fields = check_members(model, coarse, ifd.Grid(2048), times, 333, 7)
    operators = [ifd.IFD(model, coarse).operator(times)]
    operators += [
        f(model, coarse, times) for f in (reference.spectral_operator, reference.finite_difference_operator)
    ]
    plain = reference.member_errors(model, coarse, fields, times, np.array(operators))
    np.testing.assert_allclose(list(result.member_rms.values()), plain, rtol=1e-10, atol=1e-13)
    squares = plain[0, -1] ** 2
    expected = squares.std(axis=0, ddof=1) / np.sqrt(333) / (2 * np.sqrt(squares.mean(axis=0)))
    np.testing.assert_allclose(result.stderr["ifd"][-1], expected, rtol=1e-9)


@given(
    st.integers(1, 13),
    st.integers(1, 6),
    st.sampled_from([0, 0.1, 5]),
    st.integers(1, 40),
    st.integers(0, 2**64 - 1),
)
@settings(max_examples=40)
def test_any_klein_gordon_setting(cells, ratio, mass, members, seed):
    model = ifd.KleinGordon(mass=mass, speed=0.7, beta=0.3)
    check_members(
        model, ifd.Grid(cells, 4.0), ifd.Grid(cells * ratio, 4.0), np.array([-1.0, 2.5]), members, seed
    )


@pytest.mark.parametrize(
    ("model", "cells", "fine"),
    [
        (ifd.AdvectionDiffusion(), 8, 32),
        (ifd.Schrodinger(), 5, 15),
        (ifd.ShallowWater(), (4, 5), (8, 15)),
        (ifd.KleinGordon(), (2, 3, 4), (4, 6, 8)),
    ],
)
def test_other_models(model, cells, fine):
    check_members(model, ifd.Grid(cells), ifd.Grid(fine), np.array([0.4, 1.5]), 21, 3)
