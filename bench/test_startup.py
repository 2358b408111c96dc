"""A new interpreter, from its start to the first forecast or the first downscaled map."""

import os
import subprocess
import sys

import numpy as np
import pytest

import fastifd as ifd
from experiment import COARSE, MODEL, TIME
from filtering import forecasting
from harness import Entry

MEMBERS = 16
FIRST_FORECAST = f"""
import sys
import fastifd as ifd
model, grid = ifd.{MODEL!r}, ifd.Grid({COARSE.size})
sys.stdout.buffer.write(ifd.IFD(model, grid).forecast(model.sample(grid, {MEMBERS}), {TIME}).tobytes())
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True).stdout


@pytest.mark.parametrize("contender", ["bare-import", "fastifd-warm-cache", "fastifd-cold-cache"])
def test_first_forecast(measure, contender, tmp_path):
    work, is_cold = forecasting(ifd.IFD(MODEL, COARSE), TIME, MEMBERS), contender == "fastifd-cold-cache"
    environment = {"NUMBA_CACHE_DIR": str(tmp_path)} if is_cold else {}
    if contender == "bare-import":
        note = "`import numba, pyfftw`. The ratios of this job are to this row."
        entry = Entry(lambda: python("import numba, pyfftw"), None, note=note)
    else:
        entry = Entry(
            lambda: python(FIRST_FORECAST, **environment),
            lambda printed: work.error(np.frombuffer(printed).reshape(work.shape)),
        )
    measure("import, sample, first forecast", entry, 1, "starts", once=is_cold)
    assert any(tmp_path.iterdir()) == is_cold


FIRST_DOWNSCALE = """
import numpy as np
import fastifd as ifd
data = np.random.default_rng(0).standard_normal((12, 16)).cumsum(0).cumsum(1)
print(np.abs(ifd.Grid(data.shape).average(ifd.downscale(data, 4).mean) - data).max() / np.abs(data).max())
"""


@pytest.mark.long
@pytest.mark.parametrize("contender", ["fastifd-warm-cache", "fastifd-cold-cache"])
def test_first_downscale(measure, contender, tmp_path):
    is_cold = contender == "fastifd-cold-cache"
    environment = {"NUMBA_CACHE_DIR": str(tmp_path)} if is_cold else {}
    entry = Entry(lambda: python(FIRST_DOWNSCALE, **environment), float, 1e-12)
    measure("import, first downscale of 12x16", entry, 1, "starts", once=is_cold)
