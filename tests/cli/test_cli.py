import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastifd as ifd
from fastifd.cli import main

image = pytest.importorskip("matplotlib.image")
SMALL = ["compare", "--cells", "8", "--fine", "32", "--members", "50", "--times", "-1e0", "2.5"]


def test_compare_prints_errors_and_throughput_and_plots(tmp_path, capsys):
    assert main(["compare", "--plot", str(tmp_path / "errors.png")]) == 0
    printed = capsys.readouterr()
    for text in ("ifd", "0.0619651", "spectral", "0.0718808", "finite_difference", "0.305242", "members/s"):
        assert text in printed.out
    assert not printed.err
    assert image.imread(tmp_path / "errors.png").std() > 0.05
    assert os.listdir(tmp_path) == ["errors.png"]


def test_json_holds_what_the_library_gives(capsys):
    assert (
        main(
            [
                *SMALL,
                "--json",
                "--mass",
                "2",
                "--beta",
                "3",
                "--speed",
                "0.5",
                "--length",
                "4",
                "--seed",
                "9",
                "--threads",
                "1",
            ]
        )
        == 0
    )
    model = ifd.KleinGordon(mass=2, beta=3, speed=0.5)
    result, printed = (
        ifd.run_ensemble(model, ifd.Grid(8, 4), ifd.Grid(32, 4), [-1, 2.5], 50, seed=9),
        json.loads(capsys.readouterr().out),
    )
    for name in ("rms", "stderr", "expected"):
        np.testing.assert_equal(
            {scheme: np.array(values) for scheme, values in printed[name].items()}, getattr(result, name)
        )
    assert main([*SMALL, "--json", "--members", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["stderr"]["ifd"][0] == [None, None]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("advection-diffusion", "4x6x2"),
        ("schrodinger", "8"),
        ("shallow-water", "6x4"),
        ("linear-shallow-water", "4x4"),
    ],
)
def test_built_in_models(name, cells, tmp_path, capsys):
    options = [
        "--cells",
        cells,
        "--steps",
        "2",
        "--members",
        "9",
        "--smoothness",
        "1.5",
        "--tolerance",
        "1e-3",
    ]
    assert main(["compare", "--model", name, *options, "--plot", str(tmp_path / "x.png")]) == 0
    assert "smoothness=1.5" in capsys.readouterr().out
    assert (image.imread(tmp_path / "x.png").shape[0] > 800) == ("x" in cells)


def test_figures(tmp_path):
    assert main(["figures", str(tmp_path / "new" / "folder")]) == 0
    paths = sorted((tmp_path / "new" / "folder").iterdir())
    assert [path.name for path in paths] == ["dispersion.png", "evolution.png", "fields.png"]
    for path in paths:
        assert all(half[..., :3].std() > 0.05 for half in np.array_split(image.imread(path), 2, axis=1))


def test_local_workers_a_running_cluster_and_a_store(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")

    def errors(*options):
        assert main([*SMALL, "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)["rms"]

    assert errors("--workers", "1", "--store", str(tmp_path / "run.zarr")) == errors()
    assert ifd.EnsembleResult.load(tmp_path / "run.zarr").members == 50
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert errors("--scheduler", cluster.scheduler_address) == errors()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--beta 0", "beta must be positive"),
        ("--fine 100", "do not nest"),
        ("--time nan", "must be finite"),
        ("--time 1e20", "phases mean nothing"),
        ("--model dam-break --gravity 1e30", "is too long"),
        ("--mass 1e4 --time 1e4", "would take minutes"),
        ("--cells 1000000000", "does not fit"),
        ("--steps 1000000000000", "does not fit"),
        ("--members 0", "at least 1"),
        ("--workers 0", "at least 1"),
        ("--velocity 2", "does not apply to klein-gordon"),
        ("--plot missing/errors.png", "does not exist"),
        ("--plot errors.txt", "ends in .png"),
    ],
)
def test_errors_are_one_line(options, message, capsys):
    assert main(["compare", *options.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.parametrize("option", ["--time 1e15", "--time 1e10", "--times 1 1e40"])
@pytest.mark.parametrize(
    "model",
    [
        "burgers",
        "kuramoto-sivashinsky",
        "sod",
        "shu-osher",
        "dam-break",
        "explosion",
        "klein-gordon",
        "schrodinger",
    ],
)
def test_an_absurd_time_is_refused_before_any_work(model, option, capsys, monkeypatch):
    monkeypatch.setattr(
        "fastifd.cli._comparison.linear.run_ensemble", None
    )  # any use of these would fail otherwise
    monkeypatch.setattr(ifd.nonlinear, "Spectral", None)
    monkeypatch.setattr(ifd.nonlinear, "FiniteVolume", None)
    assert main(["compare", "--model", model, *option.split()]) == 2
    printed = capsys.readouterr()
    assert ("is too long" in printed.err, printed.out) == (True, "")


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main([*SMALL, "--plot", "errors.png"]) == 2
    assert "'plot' extra" in capsys.readouterr().err


def test_as_a_module_on_a_terminal(tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    command = [sys.executable, "-m", "fastifd"]
    assert (
        subprocess.check_output([*command, "--version"], text=True, cwd=tmp_path)
        == f"fastifd {ifd.__version__}\n"
    )
    assert "figures" in subprocess.check_output([*command, "--help"], text=True, cwd=tmp_path)
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run([*command, *SMALL], stderr=theirs, check=True, cwd=tmp_path)
    assert b"0%|" in os.read(ours, 9999)


def test_json_keeps_format_1(capsys):
    stored = json.loads((Path(__file__).parents[1] / "data" / "compare-format-1.json").read_text())
    assert main([*SMALL, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert stored.keys() <= printed.keys()
    for name in ("format_version", "parameters", "members", "times", "components"):
        assert printed[name] == stored[name]
    for name in ("rms", "stderr", "expected"):
        np.testing.assert_allclose(list(printed[name].values()), list(stored[name].values()), rtol=1e-11)


TUBE = "compare --model sod --cells 20 --fine 80 --times 0.1 0.05 --members 8 --seed 3 --json"


def test_json_of_a_flow_holds_what_the_library_gives(capsys):
    assert main(TUBE.split()) == 0
    schemes = {(one["name"], *one["cells"]): one for one in json.loads(capsys.readouterr().out)["schemes"]}
    assert list(schemes) == [("IFD", 20), ("OneStepIFD", 20), ("WENO5", 20), ("WENO5", 40)]
    gas, grid, fine = ifd.nonlinear.Euler(), ifd.Grid(20, 1.0, "open"), ifd.Grid(80, 1.0, "open")
    is_left = fine.centers < 0.5
    start = gas.state(fine, density=np.where(is_left, 1, 0.125), pressure=np.where(is_left, 1, 0.1))
    truth = grid.average(ifd.nonlinear.FiniteVolume(gas, fine).forecast(start, [0.05, 0.1]))[:, 0]
    scheme, printed = ifd.nonlinear.OneStepIFD(gas, grid), schemes["OneStepIFD", 20]
    miss = scheme.forecast(grid.average(start), [0.05, 0.1])[:, 0] - truth
    std = scheme.sample(grid.average(start), [0.05, 0.1], 8, 3)[:, :, 0].std(1, ddof=1)
    np.testing.assert_allclose(printed["error"], np.abs(miss).mean(1), rtol=1e-12)
    np.testing.assert_allclose(
        printed["spread_over_error"], np.sqrt((std**2).sum() / (miss**2).sum()), rtol=1e-12
    )
    assert printed["within_two_std"] == np.mean(np.abs(miss) <= 2 * std)


def test_json_of_a_flow_keeps_format_1(capsys):
    stored = json.loads((Path(__file__).parents[1] / "data" / "compare-nonlinear-format-1.json").read_text())
    assert main(TUBE.split()) == 0
    printed = json.loads(capsys.readouterr().out)
    for old, new in zip(stored.pop("schemes"), printed["schemes"], strict=True):
        assert {key: np.shape(old[key]) for key in old}.items() <= {
            key: np.shape(new[key]) for key in new
        }.items()
    assert stored.items() <= printed.items()
