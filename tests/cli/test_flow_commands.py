"""Gas and water from the command line."""

import numpy as np
import pytest

import fastifd as ifd
from fastifd import nonlinear
from fastifd.cli import main

pytestmark = pytest.mark.slow

xarray = pytest.importorskip("xarray")
GAS, LINE, PLANE = nonlinear.Euler(1.5), ifd.Grid(24, 2.0, "wall"), ifd.Grid((8, 6), (2.0, 3.0), "wall")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words):
    return main(words.split())


def dataset(grid, **fields):
    dims = tuple("xy"[: grid.ndim])
    coords = dict(zip(dims, grid.centers if grid.ndim > 1 else [grid.centers], strict=True))
    return xarray.Dataset(
        {name: (("member", *dims)[-values.ndim :], values) for name, values in fields.items()}, coords
    )


def primitive(grid, rng, members=()):
    density, pressure, *velocity = rng.uniform(0.5, 1, (2 + grid.ndim, *members, *grid.shape))
    return density, tuple(velocity), pressure


@pytest.mark.parametrize(
    ("flag", "solver"), [("", nonlinear.IFD), ("--scheme one-step", nonlinear.OneStepIFD)]
)
def test_conserved_variables(flag, solver, rng):
    data = GAS.state(PLANE, *primitive(PLANE, rng, (2,)))
    names = "density", "momentum_x", "momentum_y", "energy"
    dataset(PLANE, **dict(zip(names, data.swapaxes(0, 1), strict=True))).transpose(..., "y", "x").to_netcdf(
        "start.nc"
    )
    assert (
        run(
            f"forecast start.nc --model euler --gamma 1.5 --time 0.3 0.1 --boundary wall --std "
            f"-o later.nc {flag}"
        )
        == 0
    )
    scheme = solver(GAS, PLANE)
    with xarray.open_dataset("later.nc") as later:
        assert np.allclose(
            later.momentum_y, scheme.forecast(data, [0.3, 0.1])[:, :, 2], rtol=1e-12, atol=1e-14
        )
        assert np.allclose(
            later.density_std,
            scheme.sample(data, [0.3, 0.1], 32).std(1, ddof=1)[:, :, 0],
            rtol=1e-9,
            atol=1e-14,
        )


@pytest.mark.parametrize(
    "names", [("density", "velocity", "pressure"), ("Rho", "u", "P"), ("density", "velocity_x", "p")]
)
@pytest.mark.parametrize("suffix", ["nc", "csv", "npz"])
def test_primitive_variables_come_back_as_such(names, suffix, rng):
    density, (velocity,), pressure = primitive(LINE, rng)
    fields = dict(zip(names, (density, velocity, pressure), strict=True))
    start = dataset(LINE, **fields)
    start[names[2]].attrs["units"] = "Pa"
    writers = {
        "nc": start.to_netcdf,
        "csv": start.to_dataframe().to_csv,
        "npz": lambda path: np.savez(path, x=LINE.centers, **fields),
    }
    writers[suffix](f"start.{suffix}")
    assert (
        run(f"forecast start.{suffix} --model euler --gamma 1.5 --time 0.2 --boundary wall -o later.nc") == 0
    )
    expected = GAS.variables(
        LINE, nonlinear.IFD(GAS, LINE).forecast(GAS.state(LINE, density, velocity, pressure), 0.2)
    )
    with xarray.open_dataset("later.nc") as later:
        assert np.allclose([later[name] for name in names], list(expected.values()), rtol=1e-9, atol=1e-13)
        assert suffix != "nc" or later[names[2]].units == "Pa"


@pytest.mark.parametrize("grid", [LINE, PLANE])
def test_a_bare_array_holds_conserved_variables(grid, rng):
    np.save("start.npy", data := GAS.state(grid, *primitive(grid, rng)).astype(np.float32))
    options = (
        f"--model euler --gamma 1.5 --time 0.2 --boundary wall --length {','.join(map(str, grid.lengths))}"
    )
    assert run(f"reconstruct start.npy {options} --cells 48 -o fine.npy") == 0
    scheme = nonlinear.IFD(GAS, grid)
    expected = scheme.reconstruct(
        scheme.forecast(data.astype(float), 0.2), grid.with_shape((48,) * grid.ndim)
    )
    assert np.array_equal(np.load("fine.npy"), expected.astype(np.float32))


@pytest.mark.parametrize("height", ["depth", "surface"])
@pytest.mark.parametrize("is_coordinate", [False, True])
def test_water_keeps_its_bottom_and_can_go_on(height, is_coordinate, rng):
    water = nonlinear.ShallowWater(bottom=np.linspace(0, 1.2, 24))
    data = water.state(LINE, surface=rng.uniform(0.8, 1, (2, 24)))
    given = water.variables(LINE, data)
    start = dataset(LINE, **{height: given[height]}, velocity=given["velocity"], bottom=water.bottom)
    start.set_coords(["bottom"] * is_coordinate).to_netcdf("0.nc")
    for step in range(2):
        assert run(f"forecast {step}.nc --model water --time 0.05 --boundary wall -o {step + 1}.nc") == 0
        data = nonlinear.IFD(water, LINE).forecast(data, 0.05)
    with xarray.open_dataset("2.nc") as later:
        assert np.allclose(later[height], water.variables(LINE, data)[height], atol=1e-8)


def test_times_in_several_blocks_go_on_from_each_other(rng, monkeypatch):
    monkeypatch.setattr("fastifd._formats.output._BLOCK_NUMBERS", 1)
    np.save("start.npy", data := GAS.state(LINE, *primitive(LINE, rng)))
    assert (
        run(
            "forecast start.npy --model euler --gamma 1.5 --length 2 --boundary wall -o later.npy "
            "--time 0.25 0.5 0.25"
        )
        == 0
    )
    assert np.allclose(
        np.load("later.npy"),
        nonlinear.IFD(GAS, LINE).forecast(data, [0.25, 0.5, 0.25]),
        rtol=1e-9,
        atol=1e-13,
    )


ONES = np.ones(24)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"pressure": np.where(np.arange(24) == 5, -1, ONES)},
            "",
            "pressure must be positive, but is -1 in cell 5",
        ),
        ({"density": ONES * np.nan}, "", "density must be finite"),
        ({"pressure": None}, "", "holds density, momentum, energy or density, velocity, pressure"),
        ({}, "--time -1", "only runs forward"),
        ({}, "--gamma 1", "gamma must be above 1"),
        ({}, "--gravity 1", "--gravity does not apply to euler"),
        ({}, "--noise-variance 1", "do not apply to euler"),
        ({}, "--boundary fixed", "must be one of"),
        ({}, "--dimensions 2", "a flow in 1 dimensions"),
        ({}, "--model static --gamma 2", "--gamma does not apply to static"),
        ({}, "--model static --scheme one-step", "--scheme does not apply to static"),
        ({"depth": ONES}, "--model water --bottom bed", "no variable 'bed'"),
    ],
)
def test_a_bad_file_or_option_is_named(change, options, message, capsys, tmp_path):
    fields = {"density": ONES, "velocity": 0 * ONES, "pressure": ONES} | change
    dataset(LINE, **{name: values for name, values in fields.items() if values is not None}).to_netcdf(
        "start.nc"
    )
    assert run(f"forecast start.nc --model euler --time 0.1 -o later.nc {options}") == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["start.nc"]


@pytest.mark.parametrize(("last", "message"), [("", "pressure"), ("nan", "line 2"), ("1.0", None)])
def test_a_table_is_read_by_its_header_whatever_its_values(last, message, capsys, tmp_path):
    rows = "".join(f"{x},1.0,0.5,{last}\n" for x in (0.5, 1.5, 2.5))
    (tmp_path / "start.csv").write_text("x,Density (kg/m3),velocity,pressure\n" + rows)
    assert run("forecast start.csv --model euler --time 1 -o later.npy") == (2 if message else 0)
    if message:
        printed = capsys.readouterr().err
        assert message in printed
        assert "energy" not in printed
    else:
        assert np.allclose(np.load("later.npy"), np.c_[[1, 0.5, 1]], rtol=1e-13, atol=0)


def test_a_map_with_one_velocity_is_not_taken_as_a_batch(capsys):
    dataset(PLANE, depth=np.ones((8, 6)), u=np.ones((8, 6))).to_netcdf("start.nc")
    assert run("forecast start.nc --model water --time 0.1 -o later.nc") == 2
    assert "give one for each axis" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    ["sod --gamma 1.3", "shu-osher --fine 1600", "dam-break --boundary wall", "explosion --cells 24"],
)
def test_compare_draws_each_flow(options, capsys, tmp_path):
    assert run(f"compare --model {options} --members 8 --plot flow.png") == 0
    printed = capsys.readouterr()
    gains = [float(line.split()[-2]) for line in printed.out.splitlines() if line.startswith("WENO5")]
    assert gains[0] > 1.5 > gains[2]
    (one_step,) = (
        float(line.split()[-2]) for line in printed.out.splitlines() if line.startswith("OneStepIFD")
    )
    assert one_step < gains[0] / 1.3
    assert not printed.err
    assert (tmp_path / "flow.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("sod --gravity 1", "--gravity does not apply to sod"),
        ("dam-break --gamma 2", "--gamma does not apply"),
        ("sod --length 2", "--length does not apply"),
        ("sod --cells 8x8", "one per axis"),
        ("explosion --fine 60", "at least twice"),
        ("sod --members 1", "at least 2"),
        ("klein-gordon --gamma 2", "--gamma does not apply"),
    ],
)
def test_compare_refuses(options, message, capsys):
    assert run(f"compare --model {options}") == 2
    assert message in capsys.readouterr().err
