"""What a release offers and answers. `python -m tests.golden.record NAME...` writes those results anew.

The files hold the first release. Write a result again only when it was wrong; never write the interface.
"""

import inspect
import io
import re
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyvista as pv
import xarray as xr

import pvrbf
from pvrbf.cli import main

FOLDER = Path(__file__).parent
COMMANDS = ("grid", "interpolate", "surface", "info")


def _parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    plain = (bool, int, float, str, tuple, type(None))
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else repr(p.default) * isinstance(p.default, plain),
        ]
        for p in listed
    ]


def signatures():
    """The parameters of every public function, class and method; properties and attributes have none."""
    things = {f"pvrbf.{name}": getattr(pvrbf, name) for name in pvrbf.__all__}
    for path, module in list(things.items()):
        if inspect.ismodule(module):
            things |= {f"{path}.{name}": getattr(module, name) for name in module.__all__}
    things["xarray.rbf"] = type(xr.Dataset().rbf)
    for path, kind in list(things.items()):
        for owner in kind.__mro__ if inspect.isclass(kind) else ():
            names = [*vars(owner), *getattr(owner, "__annotations__", ())]
            for name in names if owner.__module__.startswith("pvrbf") else ():
                if not name.startswith("_") or name == "__call__":
                    things[f"{path}.{name}"] = getattr(kind, name, None)
    return {path: _parameters(thing) if callable(thing) else [] for path, thing in sorted(things.items())}


def flags(command):
    with redirect_stdout(text := io.StringIO()), suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"(?:^  |, )(--[-a-z]+)", text.getvalue(), re.MULTILINE)))


def _wave(points):
    return np.sin(3 * points[:, 0]) * np.cos(2 * points[:, 1]) + points[:, -1] - 0.5


PLANE, PROBES = np.random.default_rng(0).random((60, 2)), np.random.default_rng(1).random((9, 2))
TABLE = pd.DataFrame({"x": PLANE[:, 0], "y": PLANE[:, 1], "f": _wave(PLANE)})


def _meshes():
    source = pv.ImageData(dimensions=(5, 5, 5), spacing=(0.25,) * 3)
    source.point_data["f"], source.cell_data["c"] = _wave(source.points), _wave(source.cell_centers().points)
    source.point_data["side"] = np.where(source.points[:, 0] > 0.4, "east", "west")
    return source, pv.ImageData(dimensions=(4, 4, 4), spacing=(1 / 3,) * 3)


def fit():
    model = pvrbf.fit(PLANE, _wave(PLANE))
    return [model(PROBES), model.gradient(PROBES), *model.errors(PROBES), model.loo_residuals()]


def fit_auto():
    noisy = _wave(PLANE) + np.random.default_rng(2).normal(0, 0.05, len(PLANE))
    return [pvrbf.fit(PLANE, noisy, kernel="auto")(PROBES)]


def recover():
    observed = [pvrbf.Values(PLANE, _wave(PLANE)), pvrbf.Gradients(PROBES[:2], [[1, 0], [0, 1]])]
    return [pvrbf.recover(observed)(PROBES)]


def cross_validate():
    scores = pvrbf.cross_validate(PLANE, _wave(PLANE))
    return [scores.predicted, scores.std, scores.fold]


def interpolate():
    source, target = _meshes()
    result = target.rbf_interpolate(source, error=True)
    return [result["f"], result["f_std"], result["c"], result["side"] == "east"]


def conserve():
    source, target = _meshes()
    result = pvrbf.interpolate(target, source, ["f", "c"], conserve=True)
    return [result["f"], result["c"]]


def transfer():
    source, target = _meshes()
    operator = pvrbf.Transfer(source, target)
    return [operator(source["f"]), operator.T @ np.arange(64.0), operator.power]


def morph():
    source, _ = _meshes()
    top, bottom = (source.points[:, 2] == height for height in (1, 0))
    return [source.rbf_morph(top, [0.1, 0, 0.1], fixed=bottom).points]


def grid():
    result = pvrbf.grid(TABLE, spacing=0.25, error=True)
    # The chosen kernel fits these data to rounding, so its standard errors are rounding too.
    errors = pvrbf.grid(TABLE, spacing=0.25, error=True, kernel="thin_plate_spline").f_std
    return [result.f, errors, result.x]


def globe():
    table = pd.DataFrame({"lon": 300 * PLANE[:, 0], "lat": 160 * PLANE[:, 1] - 80})
    table["u"], table["v"] = np.cos(np.radians(table.lat)), np.sin(np.radians(table.lon))
    result = pvrbf.grid(table, spacing=60, region=(0, 300, -60, 60), vectors=("u", "v"), kernel=None)
    return [result.u, result.v]


def tiles():
    x, y = (points := np.random.default_rng(3).random((1200, 2))).T
    table = pd.DataFrame({"x": x, "y": y, "f": _wave(points)})
    return [pvrbf.grid(table, spacing=0.25, tiles=600, kernel=None).f]


def accessor():
    ticks = np.linspace(0, 1, 6)
    array = xr.DataArray(np.sin(np.add.outer(ticks, 2 * ticks)), {"y": ticks, "x": ticks})
    return [
        array.rbf.regrid(spacing=0.125, kernel=None),
        array.where(array < 0.99).rbf.fill_gaps(kernel=None),
    ]


def command():
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        TABLE.to_csv(given := f"{folder}/in.csv", index=False)
        main(["grid", given, made := f"{folder}/out.csv", "--spacing", "0.25", "--kernel", "cubic"])
        return [pvrbf.read(given)["f"], pd.read_csv(made)["f"]]


def surface():
    """Sizes alone, and coarsely: the cells of a contour are no promise."""
    skin = pv.PolyData(pv.Icosphere(nsub=3).points).rbf_reconstruct_surface()
    points = np.random.default_rng(4).uniform(-1, 1, (200, 3))
    level = pvrbf.level_set(pvrbf.fit(points, (points**2).sum(axis=1), degree=2), 0.49)
    return [np.round([skin.volume / 3, skin.area / 9, level.volume], 1)]


def tools():
    return [
        pvrbf.compat.RBFInterpolator(PLANE, _wave(PLANE))(PROBES),
        pvrbf.bases.thin(PLANE, _wave(PLANE), 0.02).model(PROBES),
    ]


RESULTS = {
    each.__name__: each
    for each in (
        *(fit, fit_auto, recover, cross_validate, interpolate, conserve, transfer, morph),
        *(grid, globe, tiles, accessor, command, surface, tools),
    )
}

if __name__ == "__main__":
    for name in sys.argv[1:]:
        np.savez_compressed(FOLDER / "results" / name, *(np.asarray(each, float) for each in RESULTS[name]()))
