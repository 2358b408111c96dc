"""Saved priors, labelled data, and the command."""

import json

import numpy as np
import pytest
from nonlinear_cases import BURGERS, COARSE, STORED, scheme_named, smooth_fields

import fastifd as ifd
from fastifd import nonlinear
from fastifd.cli import main

# Cells 14 to 17 at t = 2 from sin(x + 0.05), as the release that wrote the stored prior gave them.
PROMISED_FORECAST = [0.8571347, 0.3434568, -0.7787933, -0.8494789]
PROMISED_SAMPLE = [0.8558621, 0.3490746, -0.7811868, -0.8521661]


def test_format_1_keeps_its_results():
    scheme, data = scheme_named("ifd"), np.sin(COARSE.centers + 0.05)[None]
    assert scheme.forecast(data, 2.0)[0, 14:18] == pytest.approx(PROMISED_FORECAST, abs=2e-6)
    assert scheme.sample(data, 2.0, 2, seed=7)[1, 0, 14:18] == pytest.approx(PROMISED_SAMPLE, abs=2e-6)


def test_saving_keeps_every_entry_and_the_name(tmp_path):
    nonlinear.load_prior(STORED).save(tmp_path / "no suffix")
    with np.load(STORED) as old, np.load(tmp_path / "no suffix") as new:
        assert sorted([*old, "bounds"]) == sorted(new)
        assert [name for name in old if not np.array_equal(old[name], new[name])] == ["format_version"]


@pytest.mark.slow
def test_format_2_keeps_its_bounds():
    prior = nonlinear.load_prior(STORED.with_name("nonlinear-prior-format-2.npz"))
    scheme, data = nonlinear.IFD(BURGERS, COARSE, prior), np.sin(COARSE.centers + 0.05)[None]
    assert scheme.forecast(data, 2.0)[0, 14:18] == pytest.approx(PROMISED_FORECAST, abs=0.02)
    assert (
        abs(scheme.forecast(data + 5, 2.0) - nonlinear.IFD(BURGERS, COARSE).forecast(data + 5, 2.0)).max()
        < 1e-2
    )


def test_a_flipped_byte_is_refused_by_name_or_does_no_harm(tmp_path):
    whole, outcomes = STORED.read_bytes(), set()
    for place in [
        *range(0, 200, 3),
        *range(len(whole) - 1200, len(whole), 3),
        *range(len(whole) - 22, len(whole)),
    ]:
        (tmp_path / "prior.npz").write_bytes(
            whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :]
        )
        try:
            outcomes.add(repr(nonlinear.load_prior(tmp_path / "prior.npz")))
        except ValueError as refusal:
            outcomes.add(str(refusal)[:24])
    assert outcomes == {repr(nonlinear.load_prior(STORED)), "cannot load a prior from"}


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "prior.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        nonlinear.load_prior(STORED).save(tmp_path / "prior.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("format", None, "not written by Prior.save"),
        ("format_version", lambda _: 3, "version 3.*upgrade"),
        ("tables", None, "no tables"),
        ("tables", lambda old: old[:, :-1], "tables have the shape"),
        ("tables", lambda old: old * np.nan, "not a finite array"),
        ("tables", lambda old: -old, "negative variance"),
        ("tables", lambda old: old.astype(object), "allow_pickle"),
        ("spreads", lambda old: old[:0], "spreads have the shape"),
        ("filters", lambda _: np.zeros((65, 34)), "filters have the shape"),
        ("profiles", lambda old: old[1:], "profiles have the shape"),
        ("flux", lambda _: np.ones(4), "tables have the shape"),
        ("scale", lambda _: 0.0, "scale is not positive"),
        ("spacing", lambda _: np.ones(2), "not a finite number"),
    ],
)
def test_a_damaged_prior_is_refused(tmp_path, name, change, message):
    with np.load(STORED) as stored:
        entries = dict(stored)
    old = entries.pop(name)
    np.savez(tmp_path / "prior.npz", **entries, **({name: change(old)} if change else {}))
    with pytest.raises(ValueError, match=f"cannot load a prior from .*{message}"):
        nonlinear.load_prior(tmp_path / "prior.npz")


@pytest.mark.parametrize("size", [0, 100, 20_000])
def test_a_cut_file_is_refused(tmp_path, size):
    (tmp_path / "prior.npz").write_bytes(STORED.read_bytes()[:size])
    with pytest.raises(ValueError, match="cannot load a prior"):
        nonlinear.load_prior(tmp_path / "prior.npz")


def test_another_width_or_law_is_refused():
    prior = nonlinear.load_prior(STORED)
    with pytest.raises(ValueError, match="cell width"):
        nonlinear.IFD(BURGERS, ifd.Grid(33), prior)
    with pytest.raises(ValueError, match="another law"):
        nonlinear.IFD(nonlinear.Burgers(0.0401), COARSE, prior)
    with pytest.raises(TypeError, match="load_prior"):
        nonlinear.IFD(BURGERS, COARSE, "prior.npz")


@pytest.fixture
def labelled():
    xarray = pytest.importorskip("xarray")
    coords = {"x": COARSE.centers, "case": list("abc")}
    return xarray.DataArray(smooth_fields(3, 32)[:, 0].T, coords, ("x", "case"), "u", {"units": "m/s"})


@pytest.mark.parametrize("is_lazy", [False, True])
def test_labels_are_kept(labelled, is_lazy):
    scheme, plain, times = scheme_named("ifd"), smooth_fields(3, 32), [0.5, 1.0]
    data = labelled.chunk(case=2) if is_lazy else labelled
    for source in (nonlinear.Waves(0.3, 1), nonlinear.Waves([[0.1], [0.2], [0.3]], 1)):
        later = scheme.forecast(data, times, source=source)
        assert (later.dims, later.attrs, list(later.time)) == (("time", "x", "case"), data.attrs, times)
        assert np.array_equal(
            later.transpose(..., "x"), scheme.forecast(plain, times, source=source)[:, :, 0]
        )
    draws = scheme.sample(data, times, 4).transpose("time", "member", "case", "x")
    assert np.array_equal(draws, scheme.sample(plain, times, 4)[..., 0, :])
    field = scheme.reconstruct(data.assign_coords(time=3.0), ifd.Grid(96))
    assert (field.time, field.chunks is not None) == (3.0, is_lazy)
    assert np.allclose(field.x, ifd.Grid(96).centers, rtol=0, atol=1e-13)
    assert np.array_equal(field.T, scheme.reconstruct(plain, ifd.Grid(96))[:, 0])
    with pytest.raises(ValueError, match="more members than the labelled batch"):
        scheme.forecast(data, 1.0, source=nonlinear.Waves(np.ones((2, 1, 1)), 1))


def test_a_fit_takes_labelled_runs(labelled):
    law, grid, runs = nonlinear.Burgers(1.0), ifd.Grid(8), (labelled, smooth_fields(3, 32))
    ours, plain = (nonlinear.IFD.fit(law, grid, one, kind="gaussian") for one in runs)
    assert np.array_equal(ours.forecast(smooth_fields(1, 8), 1.0), plain.forecast(smooth_fields(1, 8), 1.0))


@pytest.mark.slow
def test_the_command_compares_and_draws(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(
        "fastifd.nonlinear._training.fitting._SIZES", ((16, 5),)
    )  # the larger ones take longer
    options = "--model kuramoto-sivashinsky --cells 11 --length 22 --members 4 --time 5 --steps 3 --plot"
    assert main(["compare", *options.split(), str(tmp_path / "fronts.png")]) == 0
    printed = capsys.readouterr()
    rows = [line for line in printed.out.splitlines() if " cells  " in line]
    gains = {row.partition(" cells")[0]: float(row.split()[-2]) for row in rows}
    assert min(gains["spectral, 11"], gains["WENO5, 11"]) > 5
    assert not printed.err
    assert (tmp_path / "fronts.png").stat().st_size > 20_000
    assert main(["compare", "--json", *options.split()[:-1]]) == 0
    errors = [np.mean(scheme["error"]) for scheme in json.loads(capsys.readouterr().out)["schemes"]]
    assert [float(f"{error / errors[0]:.3g}") for error in errors] == list(gains.values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("burgers --mass 0", "--mass does not apply to burgers"),
        ("burgers --tolerance 0.1", "--tolerance does not apply"),
        ("burgers --store here", "--store does not apply"),
        ("burgers --workers 2", "--workers does not apply"),
        ("burgers --boundary wall", "one periodic dimension"),
        ("burgers --cells 8x8", "one periodic dimension"),
        ("burgers --fine 100", "do not nest"),
        ("burgers --fine 32", "at least twice"),
        ("burgers --viscosity 0", "--viscosity must be positive"),
        ("burgers --viscosity 1e-6", "to insist, give --fine"),
        ("burgers --time -1", "only runs forward"),
        ("kuramoto-sivashinsky --viscosity 1", "--viscosity does not apply"),
        ("klein-gordon --viscosity 1", "--viscosity does not apply"),
    ],
)
def test_the_command_refuses(options, message, capsys):
    assert main(["compare", "--model", *options.split()]) == 2
    assert message in capsys.readouterr().err
