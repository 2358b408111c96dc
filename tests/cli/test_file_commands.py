"""fastifd forecast and reconstruct. Other libraries write their input and read their output."""

import os
import pickle
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd.cli import main

FIXTURES = Path(__file__).parents[1] / "data" / "fields-format-1"
FORMATS = ["npy", "npz", "nc", "zarr", "csv", "txt"]
GRID = ifd.Grid(8, 4.0)
SCHEME = ifd.IFD(ifd.KleinGordon(), GRID)
DATA = np.random.default_rng(0).normal(size=(5, 2, 8))

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", DATA)


@pytest.fixture
def refusal(capsys):
    def message(command):
        before = sorted(os.listdir())
        assert main(command.split()) == 2
        assert sorted(os.listdir()) == before
        return capsys.readouterr().err

    return message


def run(command):
    assert main(command.split()) == 0


def dataset(values=DATA):
    variables = {
        name: (("member", "x"), values[:, i], {"units": "V"}) for i, name in enumerate(["phi", "pi"])
    }
    return xr.Dataset(variables, {"x": GRID.centers})


def save(data, name):
    data.to_netcdf(name) if name.endswith(".nc") else data.to_zarr(name)


def load(name, shape, names=("phi", "pi")):
    """The components, stacked in front of the last axis."""
    if name.endswith(".npy"):
        return np.load(name)
    if name.endswith((".csv", ".txt")):
        is_csv = name.endswith(".csv")
        columns = np.genfromtxt(name, names=True, delimiter="," if is_csv else None, skip_header=not is_csv)
        return np.stack([columns[key].reshape(shape) for key in names], -2)
    with np.load(name) if name.endswith(".npz") else xr.open_dataset(name) as file:
        return np.stack([file[key] for key in names], -2)


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_is_written_in_blocks_and_read_back(suffix, monkeypatch):
    monkeypatch.setattr("fastifd._formats.output._BLOCK_NUMBERS", 64)
    np.savez("in.npz", PI=DATA[:, 1], phi=DATA[:, 0], x=0.5 * np.arange(8))
    run(f"reconstruct in.npz --cells 16 --time 2 -1,0.5 --std --noise-variance 0.1,2 -o out.{suffix}")
    fine, times = ifd.Grid(16, 4.0), [2, -1, 0.5]
    posterior = ifd.IFD(SCHEME.model, GRID, noise_variance=[0.1, 2]).posterior(DATA)
    mean, std = posterior.mean(times, fine), posterior.std(times, fine)
    assert_allclose(load(f"out.{suffix}", (3, 5, 16)), mean, rtol=0, atol=1e-11)
    errors = load("out_std.npy" if suffix == "npy" else f"out.{suffix}", (3, 5, 16), ("phi_std", "pi_std"))
    assert_allclose(errors[:, 0] if errors.ndim == 4 else errors, std, rtol=1e-12)
    run(f"forecast out.{suffix} --time 1 -o again.npy" + " --length 4" * (suffix == "npy"))
    assert_allclose(np.load("again.npy"), ifd.IFD(SCHEME.model, fine).forecast(mean, 1), rtol=0, atol=1e-10)


@pytest.mark.parametrize("suffix", FORMATS)
def test_files_of_format_1_open(suffix):
    run(f"forecast {FIXTURES / f'field.{suffix}'} --time 0 -o out.npz")
    with np.load("out.npz") as file:
        values = file["data"] if suffix == "npy" else np.stack([file["phi"], file["pi"]])
        assert_allclose(values, [[1, 2, 3, 4], [0.5, 0, -0.5, 0]], rtol=0, atol=1e-13)
        assert suffix == "npy" or list(file["x"]) == [0.5, 1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("name", "model", "shape", "suffix"),
    [
        ("shallow-water", ifd.ShallowWater(), (4, 6), "csv"),
        ("schrodinger", ifd.Schrodinger(), (4, 4), "zarr"),
        ("advection-diffusion", ifd.AdvectionDiffusion(), (2, 3, 4), "npz"),
        ("advection-diffusion", ifd.AdvectionDiffusion(), (6,), "nc"),
    ],
)
def test_models_and_dimensions(name, model, shape, suffix):
    grid, space = ifd.Grid(shape, (3.0, 4.0, 5.0)[: len(shape)]), "xyz"[: len(shape)]
    values = np.random.default_rng(1).normal(size=(2, len(model.components), *shape))
    coords = {axis: np.arange(n) * h for axis, n, h in zip(space, shape, grid.spacings, strict=True)}
    coords["which"] = [component.upper() for component in model.components]
    data = xr.DataArray(values, coords, ("case", "which", *space), "state")
    data.roll(which=1, roll_coords=True).T.to_netcdf("in.nc")
    options = f"--model {name} --tolerance 1e-3"
    run(f"forecast in.nc --time 0.5 {options} -o out.{suffix}")
    run(f"forecast out.{suffix} --time 0.25 {options} -o again.npy")
    scheme = ifd.IFD(model, grid, tolerance=1e-3)
    assert_allclose(
        np.load("again.npy"), scheme.forecast(scheme.forecast(values, 0.5), 0.25), rtol=0, atol=1e-11
    )


@pytest.mark.parametrize(("source", "target"), [("in.nc", "out.zarr"), ("in.zarr", "out.nc")])
def test_labels_and_float32_survive(source, target):
    dates = np.arange("2020-01-01", "2020-01-06", dtype="M8[D]").astype("M8[ns]")
    data = dataset(DATA.astype("f4")).rename(member="time").assign_coords(time=dates)
    save(
        data.assign_coords(site=("time", np.array(list("abcdé"), object))).assign_attrs(title="=1+1"), source
    )
    run(f"forecast {source} --time 0.1 --std -o {target}")
    with xr.open_dataset(target) as result:
        assert (result.phi.dtype, result.pi_std.dtype) == (np.float32, np.float32)
        assert (result.title, result.phi.units, result.time.item()) == ("=1+1", "V", 0.1)
        assert_array_equal(result.initial_time, dates)
        assert list(result.phi.site.values) == list("abcdé")
        assert_allclose(result.pi, SCHEME.forecast(DATA, 0.1)[:, 1], rtol=0, atol=1e-5)


@pytest.mark.parametrize("suffix", ["npz", "nc", "zarr", "csv"])
def test_output_remembers_which_dimensions_are_the_grid(suffix):
    save(dataset().rename(member="case", x="distance"), "in.nc")
    run(f"forecast in.nc --dimensions 1 --time 0 -o out.{suffix}")
    run(f"forecast out.{suffix} --time 1 -o again.npy")
    assert_allclose(np.load("again.npy"), SCHEME.forecast(DATA, 1), rtol=0, atol=1e-12)


def test_a_bare_zarr_array_is_read_like_npy():
    zarr.create_array("in.zarr", data=DATA, chunks=(2, 1, 3))
    run("forecast in.zarr --length 4 --time 1 -o out.npy")
    assert_allclose(np.load("out.npy"), SCHEME.forecast(DATA, 1), rtol=0, atol=1e-13)


def test_defaults_are_printed(capsys):
    np.save("in.npy", np.asfortranarray(DATA.astype(">f8")))
    run("forecast in.npy --time 1 --mass 2 -o out.npy")
    printed = capsys.readouterr().out
    assert "KleinGordon(mass=2.0, beta=1.0, speed=1.0)" in printed
    assert "default length" in printed
    expected = ifd.IFD(ifd.KleinGordon(mass=2), ifd.Grid(8)).forecast(DATA, 1)
    assert_allclose(np.load("out.npy"), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("suffix", ["npy", "nc", "zarr"])
def test_memory_stays_far_below_the_size_of_the_file(suffix, monkeypatch):
    monkeypatch.setattr("fastifd._formats.output._BLOCK_NUMBERS", 2**15)
    np.save("big.npy", np.ones((2**17, 2, 8)))
    run(f"forecast big.npy --time 1 -o first.{suffix}")
    tracemalloc.start()
    try:
        run(f"forecast first.{suffix} --time 1 -o second.{suffix}")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < os.path.getsize("big.npy") / 4


@pytest.mark.parametrize("suffix", FORMATS)
def test_old_output_survives_all_but_a_forced_success(suffix, refusal, monkeypatch):
    monkeypatch.setattr("fastifd._formats.output._BLOCK_NUMBERS", 32)
    values, out = DATA.copy(), f"out.{suffix}"
    save(dataset(), "good.nc")
    values[4, 1, 6] = np.inf
    np.save("bad.npy", values)
    run(f"forecast good.nc --time 1 -o {out}")
    assert "--force" in refusal(f"forecast good.nc --time 2 -o {out}")
    assert "at index (4, 1, 6)" in refusal(f"forecast bad.npy --time 2 -o {out} --force")
    once = SCHEME.forecast(DATA, 1)
    assert_allclose(load(out, (5, 8)), once, rtol=0, atol=1e-13)
    run(f"forecast {out} --time 2 --length 4 -o {out} --force")
    assert_allclose(load(out, (5, 8)), SCHEME.forecast(once, 2), rtol=0, atol=1e-13)
    assert not list(Path().glob(".*"))


def test_a_store_comes_back_if_the_swap_fails(refusal, monkeypatch):
    save(dataset(), "out.zarr")

    def fail(*_):
        raise OSError("no room")

    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda old, new: (fail if old.is_dir() else replace)(old, new))
    assert "no room" in refusal("forecast in.npy --time 1 -o out.zarr --force")
    assert_array_equal(load("out.zarr", None), DATA)


def test_force_spares_other_folders(refusal):
    Path("out.zarr").mkdir()
    Path("out.zarr/thesis.tex").write_text("mine")
    assert "only a Zarr store" in refusal("forecast in.npy --time 1 -o out.zarr --force")
    assert Path("out.zarr/thesis.tex").read_text() == "mine"


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_nothing_is_unpickled(refusal):
    np.save("a.npy", np.array([Trap()]))
    np.savez("b.npz", phi=np.array([Trap()]))
    Path("c.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "b.npz", "c.npy"):
        assert "pickle" in refusal(f"forecast {name} --time 1 -o out.npy")


@pytest.mark.parametrize("suffix", ["npy", "npz", "nc"])
def test_files_cut_short_are_refused(suffix, refusal):
    run(f"forecast in.npy --time 1 -o cut.{suffix}")
    os.truncate(f"cut.{suffix}", os.path.getsize(f"cut.{suffix}") - 100)
    assert f"cut.{suffix}: " in refusal(f"forecast cut.{suffix} --time 1 -o out.npy")


@pytest.mark.parametrize("records", [[], ["member"]])
def test_classic_netcdf_is_read_unless_cut_short(records, refusal):
    dataset().drop_vars("x").to_netcdf("in.nc", format="NETCDF3_CLASSIC", unlimited_dims=records)
    run("forecast in.nc --time 1 --length 4 -o good.npy")
    assert_allclose(np.load("good.npy"), SCHEME.forecast(DATA, 1), rtol=0, atol=1e-13)
    os.truncate("in.nc", os.path.getsize("in.nc") - 16)
    assert "cut short" in refusal("forecast in.nc --time 1 -o out.npy")


def test_values_that_were_never_written_are_missing():
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("x", 8)
        file.createVariable("u", "f4", "x")[:5] = 1
    run("forecast in.nc --model advection-diffusion --time 1 -o out.npy")
    posterior = ifd.IFD(ifd.AdvectionDiffusion(), ifd.Grid(8)).posterior([[1.0] * 5 + [np.nan] * 3])
    assert_allclose(np.load("out.npy"), posterior.mean(1.0), rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("forecast none.npy --time 1 -o out.npy", "does not exist"),
        ("forecast in.npy --time 1 -o out.xlsx", "cannot tell the format"),
        ("forecast in.npy --time nan -o out.npy", "--time must be finite"),
        ("forecast in.npy --time 1 --model shallow-water -o out.npy", "(..., 3, cells)"),
        ("forecast in.npy --time 1 --model advection-diffusion -o out.npy", "--dimensions"),
        ("forecast in.npy --time 1 --noise-variance -1 -o out.npy", "not negative"),
        ("reconstruct in.npy --cells 12 -o out.npy", "multiple of 8"),
        ("reconstruct in.npy --cells 800000000000 -o out.npy", "does not fit"),
        ("forecast in.npz --time 1 --length 5 -o out.npy", "length 4, not 5"),
        ("forecast in.npz --time 1 --model schrodinger -o out.npy", "variables named re, im"),
        ("forecast new.npz --time 1 -o out.npy", "upgrade"),
    ],
)
def test_bad_requests_name_the_cause(command, message, refusal):
    np.savez("in.npz", phi=DATA[0, 0], pi=DATA[0, 1], x=GRID.centers)
    np.savez("new.npz", data=DATA, fastifd_field_format=2)
    assert message in refusal(command)


def test_numpy_and_text_need_no_extra(python):
    script = """
import sys
sys.modules.update(dict.fromkeys(["xarray", "zarr", "netCDF4", "dask", "pandas"]))
sys.stderr = sys.stdout
from fastifd.cli import main
steps = [("in.npy", "a.npz"), ("a.npz", "b.csv"), ("b.csv", "c.npy"), ("c.npy", "d.nc")]
assert [main(["forecast", old, "--time", "1", "-o", new]) for old, new in steps] == [0, 0, 0, 2]
"""
    assert "'io' extra" in python(script)


def test_a_factor_splits_each_cell_with_x_first(refusal):
    data = np.random.default_rng(1).normal(size=(1, 4, 6))
    np.save("map.npy", data)
    run("reconstruct map.npy --model static --factor 3x2 -o out.npy")
    expected = ifd.IFD(ifd.Static(), ifd.Grid((4, 6))).reconstruct(data, ifd.Grid((12, 12)))
    assert_allclose(np.load("out.npy"), expected, rtol=0, atol=1e-13)
    assert "--factor must be at least 1" in refusal("reconstruct in.npy --factor 0 -o other.npy")
    assert "does not fit" in refusal("reconstruct in.npy --factor 10000000000 -o other.npy")
