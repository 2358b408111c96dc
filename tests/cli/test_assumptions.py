"""Boundaries, a mean and missing values in `forecast` and `reconstruct`."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd.cli import main
from oracles import assert_close

STATIC = ["--model", "static", "--dimensions", "1"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_defaults_are_printed_and_wild_data_get_one_warning(capsys, monkeypatch):
    monkeypatch.setattr("fastifd._formats.output._BLOCK_NUMBERS", 32)
    np.save("in.npy", 290 + np.arange(48.0).reshape(3, 1, 16))
    assert main(["reconstruct", "in.npy", "--cells", "32", "-o", "out.npy", *STATIC]) == 0
    printed = capsys.readouterr()
    assert "periodic, mean 0" in printed.out
    assert printed.err.count("wildly unlikely") == 1
    assert all(cure in printed.err for cure in ("--mean", "--boundary", "downscale"))


@pytest.mark.parametrize("gaps", ["none", "shared", "differing"])
@pytest.mark.parametrize(("boundary", "mean"), [("wall", "unknown"), ("open", 290.0)])
def test_boundary_mean_and_gaps_reach_the_scheme(boundary, mean, gaps, capsys):
    grid = ifd.Grid(8, boundary=boundary)
    data = 290 + ifd.Static().sample(grid, 3)
    data[{"none": slice(0), "shared": slice(None), "differing": 1}[gaps], :, 2:4] = np.nan
    np.save("in.npy", data)
    options = [
        "--boundary",
        boundary,
        "--mean",
        str(mean),
        "--noise-variance",
        "0.1",
        "--std",
        "--time",
        "0",
        "1",
    ]
    assert main(["reconstruct", "in.npy", "--cells", "16", "-o", "out.npy", *STATIC, *options]) == 0
    assert capsys.readouterr().err == ""
    posterior = ifd.IFD(ifd.Static(), grid, mean=mean, noise_variance=0.1).posterior(data)
    assert_close(np.load("out.npy"), posterior.mean([0, 1], grid.with_shape(16)), 1e-10)
    assert_close(np.load("out_std.npy"), posterior.std([0, 1], grid.with_shape(16)), 1e-10)


def test_a_table_with_an_empty_cell(capsys):
    with open("in.csv", "w") as file:
        file.write("x,u\n0.5,1\n1.5,\n2.5,1\n")
    assert (
        main(["forecast", "in.csv", "--time", "0", "-o", "out.csv", "--model", "static", "--mean", "1"]) == 0
    )
    assert_close(np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, -1], np.ones(3), 1e-12)


def test_compare_takes_walls_and_refuses_flow_through_them(capsys):
    assert main(["compare", "--boundary", "wall", "--cells", "8", "--members", "50", "--steps", "2"]) == 0
    assert "boundary='wall'" in capsys.readouterr().out
    assert main(["compare", "--boundary", "wall", "--model", "advection-diffusion"]) == 2
    assert "Flow through a wall" in capsys.readouterr().err
