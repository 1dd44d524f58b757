"""The options in pairs, at every entry point: a right result, or a refusal that names both.

Each option comes with data on which ignoring it gives a wrong result, or with arrays that it must add.
"""

import json
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr

import pvrbf
from pvrbf.cli import main

FAULT = [[0.513, -1.0], [0.513, 2.0]]
WATER = [[-1.0, -1.0], [2.0, -1.0], [2.0, 0.83], [-1.0, 0.83], [-1.0, -1.0]]
COUNT = 13
NODES = {"region": (0, 1, 0, 1), "spacing": 0.125}
OPTIONS = {
    "bounds": {},
    "transform": {"transform": "log"},
    "circular": {"circular": 360},
    "outliers": {"outliers": "drop"},
    "barriers": {"barriers": FAULT},
    "within": {"within": WATER},
    "limits": {},
    "over": {"over": "day"},
    "quantiles": {"quantiles": [0.1, 0.9]},
    "exceed": {"exceed": 3.0},
    "realizations": {"realizations": 2},
    "local": {"local": True},
    "by": {"by": "side"},
    "error": {"error": True},
    "chunks": {"chunks": 5},
    "tiles": {"tiles": 300},
    "sphere": {"domain": "sphere"},
    "drift": {"drift": "hill"},
    "conserve": {"conserve": True},
    "transfinite": {"transfinite": 0.02},
    "command": {},
    "Transfer": {},
    "saved": {},
}
OLD = {
    "error",
    "chunks",
    "tiles",
    "sphere",
    "drift",
    "conserve",
    "transfinite",
    "command",
    "Transfer",
    "saved",
}
MODEL = ["bounds", "transform", "circular", "outliers", "barriers", "within", "sphere", "drift"]
OUTCOMES = ["quantiles", "exceed", "realizations", "error"]
ADDED = {
    "quantiles": "f_quantile",
    "exceed": "f_exceedance",
    "realizations": "f_realization",
    "error": "f_std",
}


def pairs(*names):
    return pytest.mark.parametrize(
        "pair",
        [set(p) for p in combinations(names, 2) if not set(p) <= OLD],
        ids=lambda p: "-".join(sorted(p)),
    )


def hill(x, y):
    return np.sin(40 * x) * np.sin(37 * y)


def truth(pair, x, y):
    values = 3 + np.sin(3 * x) * np.cos(2 * y)
    values = values + 2 * (x > 0.513) * bool(pair & {"barriers", "by"})
    values = np.maximum(values, 3.2) if "bounds" in pair else values
    values = values + 0.4 * (1 + hill(x, y)) * ("drift" in pair)
    return (values - 3) % 360 if "circular" in pair else values


def spoilt(pair, values):
    values = np.array(values)
    if "outliers" in pair:
        values[len(values) // 2 + 4] += 60
    return values


def options_of(pair):
    options = {"kernel": None} | {key: value for name in sorted(pair) for key, value in OPTIONS[name].items()}
    return options | ({"bounds": (floor(pair), None)} if "bounds" in pair else {})


def floor(pair):
    return 0 if "circular" in pair else 3.2


def table_of(pair):
    x, y = np.random.default_rng(1).uniform(-0.1, 1.1, (2, 600 if "tiles" in pair else 260))
    x, y = (each[(abs(x - 0.513) > 0.002) & ((y < 0.82) | ("within" not in pair))] for each in (x, y))
    table = pd.DataFrame({"x": x, "y": y, "f": spoilt(pair, truth(pair, x, y)), "hill": hill(x, y)})
    if "limits" in pair:
        table["f"] = [
            f">{value - 0.001:.4f}" if row % 9 == 1 else str(value) for row, value in enumerate(table.f)
        ]
    return pd.concat([table.assign(day=day) for day in (1, 2)]) if "over" in pair else table


def mesh_of(pair, count):
    """A square whose points, or with `conserve` whose cells, hold the field."""
    mesh = pv.ImageData(
        dimensions=(count, count, 1), spacing=(1 / (count - 1),) * 3
    ).cast_to_unstructured_grid()
    arrays, sites = (mesh.cell_data, mesh.cell_centers()) if "conserve" in pair else (mesh.point_data, mesh)
    x, y, _ = np.array(sites.points, float).T
    arrays["f"], arrays["hill"], arrays["side"] = spoilt(pair, truth(pair, x, y)), hill(x, y), 1 * (x > 0.513)
    return mesh, x, y


def outcome(pair, call):
    """The call's result; or None, if it refuses in words that name both options."""
    with warnings.catch_warnings():
        for true_of_the_data in (".*are limits", ".*on land", ".*of the water"):
            warnings.filterwarnings("ignore", true_of_the_data, pvrbf.DataWarning)
        try:
            return call()
        except (ValueError, TypeError) as error:
            message = str(error)
    names = {"command": "", "Transfer": "", "saved": "", "realizations": "realiz", "quantiles": "quantile"}
    assert all(names.get(name, name) in message for name in pair), message
    assert not pair & {"command", "saved"}, message
    return None


def check(pair, values, x, y, arrays=None):
    assert "bounds" not in pair or np.nanmin(values) >= floor(pair) - 1e-12
    expected = np.where((y > 0.83) & ("within" in pair), np.nan, truth(pair, x, y))
    assert (np.isnan(values) == np.isnan(expected)).all()
    misses = (values - expected + 180) % 360 - 180 if "circular" in pair else values - expected
    assert np.nanmax(np.abs(misses)) < 0.25
    assert arrays is None or all(
        any(n.startswith(ADDED[name]) for n in arrays) for name in pair & ADDED.keys()
    )


def run(words, options, folder):
    for name, value in options.items():
        if name in ("barriers", "within"):
            shape = (
                {"type": "LineString", "coordinates": value}
                if name == "barriers"
                else {"type": "Polygon", "coordinates": [value]}
            )
            (value := folder / f"{name}.geojson").write_text(json.dumps(shape))
        if value is not None:
            listed = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            words += [f"--{name}"] if value is True else [f"--{name}", listed]
    assert not main([*map(str, words), "--traceback"])


@pairs(*MODEL, *OUTCOMES, "limits", "over", "chunks", "tiles", "command")
def test_grid(pair, tmp_path):
    x, y = np.meshgrid(*[np.linspace(0, 1, 9)] * 2)
    like = xr.Dataset({"hill": (("y", "x"), hill(x, y))}, {"x": x[0], "y": y[:, 0]})
    options = options_of(pair) | ({"like": like} if "drift" in pair else NODES)

    def command():
        table_of(pair).to_csv(tmp_path / "in.csv", index=False)
        run(
            ["grid", tmp_path / "in.csv", tmp_path / "out.nc", "--scalars", "f"],
            options | {"kernel": "thin_plate_spline"},
            tmp_path,
        )
        return xr.load_dataset(tmp_path / "out.nc")

    result = outcome(
        pair, command if "command" in pair else lambda: pvrbf.grid(table_of(pair), "f", **options).compute()
    )
    if result is not None:
        assert ("transform=" in result.f.rbf_options) == ("transform" in pair)
        assert ("sphere" in result.f.rbf_options) == ("sphere" in pair)
        assert ("day" in result.f.dims) == ("over" in pair)
        check(pair, result.f.values, x + 0 * result.f.fillna(0).values, y, list(result))


@pairs(*MODEL, *OUTCOMES, "local", "by", "conserve", "transfinite", "Transfer", "command")
def test_meshes(pair, tmp_path):
    (source, *_), (target, x, y) = mesh_of(pair, COUNT), mesh_of(pair, 7 if "conserve" in pair else 8)
    if pair == {"conserve", "within"}:  # the integral is that of the water
        source.cell_data["vtkValidPointMask"] = source.cell_centers().points[:, 1] < 0.83
    for arrays in (target.point_data, target.cell_data):
        arrays.pop("f", None)
    options = options_of(pair)

    def carry():
        if "command" in pair:
            source.save(tmp_path / "a.vtu"), target.save(tmp_path / "b.vtu")
            run(["interpolate", *(tmp_path / f"{n}.vtu" for n in "abc"), "--scalars", "f"], options, tmp_path)
            return pv.read(tmp_path / "c.vtu")
        if "Transfer" in pair:
            return pvrbf.Transfer(source, target, **options)(source, "f")
        return target.rbf_interpolate(source, "f", **options)

    if (result := outcome(pair, carry)) is not None:
        check(pair, np.array(result["f"]), x, y, result.array_names)
        for name in pair & {"transform", "local"}:  # these change a result only a little
            for key in OPTIONS[name]:
                del options[key]
            assert not np.array_equal(outcome(pair, carry)["f"], result["f"], equal_nan=True)
            options |= OPTIONS[name]


@pytest.mark.parametrize("pair", [set(p) for p in combinations(MODEL, 2)], ids=lambda p: "-".join(sorted(p)))
def test_saved_models_and_cross_validation(pair, tmp_path):
    table, (x, y) = table_of(pair), np.random.default_rng(2).uniform(0.05, 0.95, (2, 40))
    options = options_of(pair) | ({"drift": table.hill.to_numpy()} if "drift" in pair else {})
    if (model := outcome(pair, lambda: pvrbf.fit(table[["x", "y"]], table.f, **options))) is not None:
        model.save(tmp_path / "model.rbf")
        check(
            pair,
            pvrbf.load(tmp_path / "model.rbf")(np.c_[x, y], drift=hill(x, y) if "drift" in pair else None),
            x,
            y,
        )
        assert (
            np.nanmedian(
                np.abs(pvrbf.cross_validate(table[["x", "y"]], table.f, folds=3, **options).residuals)
            )
            < 0.05
        )


@pytest.mark.parametrize("name", ["bounds", "circular", "outliers", "barriers", "within", "drift", "by"])
def test_the_data_would_show_an_option_that_is_ignored(name):
    (source, *_), (target, x, y) = mesh_of({name}, COUNT), mesh_of({name}, 8)
    with warnings.catch_warnings(action="ignore", category=pvrbf.RBFWarning), pytest.raises(AssertionError):
        check({name}, np.array(target.rbf_interpolate(source, "f")["f"]), x, y)
