"""A type checker learns from the overloads what comes back."""

from pathlib import Path

import pytest

api = pytest.importorskip("mypy.api")
ROOT = Path(__file__).parents[1]

PROGRAM = """
from typing import assert_type

import numpy as np
import xarray as xr

import fastifd as ifd


def use(scheme: ifd.IFD, plain: np.ndarray, array: xr.DataArray, dataset: xr.Dataset) -> None:
    assert_type(scheme.forecast(plain, 1.0), np.ndarray)
    assert_type(scheme.forecast(array, [1.0, 2.0]), xr.DataArray)
    assert_type(scheme.reconstruct(dataset, ifd.Grid(8)), xr.Dataset)
    assert_type(scheme.posterior(plain).std(), np.ndarray)
    assert_type(scheme.posterior(array).mean(), xr.DataArray)
    assert_type(ifd.downscale(array, 4).mean, xr.DataArray)
    assert_type(ifd.downscale(plain, 4).sample(), np.ndarray)
"""


@pytest.mark.slow
def test_results_have_the_type_of_the_data(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (tmp_path / "program.py").write_text(PROGRAM)
    report, _, status = api.run([str(tmp_path / "program.py"), "--cache-dir", str(tmp_path / "cache")])
    assert status == 0, report
