"""Local transfers beside the global filter, PyVista's `sample`, and SciPy's `RBFInterpolator` on neighbours.

python -m benchmarks.stencils            errors, and times for 100,000 points
python -m benchmarks.stencils 1000000    only the times, for so many points
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyvista as pv
from scipy.interpolate import RBFInterpolator

import pvrbf
from benchmarks.harness import DATA, header, measure, row, timed
from benchmarks.transfer import cloud, seconds
from examples.transfer import coarsened
from pvrbf.mesh.stencils.weights import SIZES

Method = Callable[[Any, Any], Any]

METHODS: dict[str, Method] = {
    "local": lambda source, target: target.rbf_interpolate(source, "f", local=True)["f"],
    "global": lambda source, target: target.rbf_interpolate(source, "f")["f"],
    "sample": lambda source, target: target.sample(source, snap_to_closest_point=True, tolerance=1e-9)["f"],
    "SciPy": lambda source, target: RBFInterpolator(source.points, source["f"], SIZES[3])(target.points),
}


def field(points: Any) -> Any:
    x, y, z = np.asarray(points, float).T
    return np.sin(2 * x + z) * np.cos(2 * y)


def rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def made(kind: str, count: int) -> Any:
    """A random cloud, or slightly bent hexahedra, in the unit cube."""
    source: Any = cloud(count, 1)
    if kind == "hexahedra":
        x, y, z = np.meshgrid(*[np.linspace(0, 1, round(count ** (1 / 3)))] * 3, indexing="ij")
        source = pv.StructuredGrid(x + 0.1 * x * (1 - x) * np.sin(6 * y), y, z).cast_to_unstructured_grid()
    source["f"] = field(source.points)
    return source


def timing(method: str, kind: str, count: int) -> tuple[float, Any]:
    """The error, and for a local transfer the seconds to apply it."""
    METHODS[method](made(kind, 10_000), cloud(10_000, 2))
    source, target = made(kind, count), cloud(count, 2)
    with timed():
        built = pvrbf.Transfer(source, target, local=True) if method == "local" else None
        values = built(source["f"]) if built else METHODS[method](source, target)
    return rms(values - field(target.points)), built and seconds(lambda: built(source["f"]), 9)


def cases() -> Iterator[tuple[str, Any, Any, Any]]:
    """A title, a source with "f", the target, and the true values there."""
    for count in (1000, 8000, 64_000):
        for kind in ("cloud", "hexahedra"):
            yield (
                f"smooth, {kind} of {count:,}",
                made(kind, count),
                (target := cloud(4000, 2)),
                field(target.points),
            )
    for name, suffix, array in (("wing", "vtp", "p"), ("crack", "vtu", "u")):
        if (first := DATA.parent / "cases" / f"{name}_source.{suffix}").exists():
            source, target = pv.read(first), pv.read(first.with_stem(f"{name}_target"))
            source["f"] = source[array]
            yield name, source, target, target[array]
    for file, array in (
        ("notch_stress_fixed.vtk", "Nodal Stress"),
        ("office.binary.vtk", "scalars"),
        ("office.binary.vtk", "vectors"),
    ):
        if (DATA / "volume" / file).exists():
            yield from held_out(f"{file}, {array}", pv.read(DATA / "volume" / file), array)


def held_out(title: str, mesh: Any, array: str) -> Iterator[tuple[str, Any, Any, Any]]:
    mesh["f"], out = mesh[array], np.random.default_rng(0).random(mesh.n_points) < 0.15
    with pv.vtk_verbosity("off"):
        source = pv.PolyData(mesh.points[~out]).delaunay_3d()
    source["f"] = mesh["f"][~out]
    yield f"{title}, 15% held out", source, pv.PolyData(mesh.points[out]), mesh["f"][out]
    if isinstance(mesh, pv.StructuredGrid):
        yield f"{title}, every other plane", coarsened(mesh), pv.PolyData(mesh.points), mesh["f"]


def errors() -> None:
    header("RMS errors, as shares of the range", ["case", *METHODS])
    for title, source, target, truth in cases():
        cells: list[object] = []
        for name, method in METHODS.items():
            try:
                with warnings.catch_warnings(action="ignore"):
                    usable = name != "sample" or source.max_cell_dimensionality
                    cells.append(rms(method(source, target) - truth) / float(np.ptp(truth)) if usable else "")
            except np.linalg.LinAlgError:
                cells.append("singular")
        row(title, *cells)


def times(count: int) -> None:
    columns = ["source", "method", "s", "GB", "RMS error", "apply again, s"]
    header(f"From {count:,} points onto as many, in 3-D", columns)
    for kind, method in (
        *(("cloud", method) for method in ("local", "global", "SciPy")),
        *(("hexahedra", method) for method in ("local", "global", "sample")),
    ):
        run = measure(timing, method, kind, count)
        row(kind, method, run.seconds, run.gigabytes, run.result[0], run.result[1] or "")


def main() -> None:
    errors()
    times(100_000)


if __name__ == "__main__":
    times(int(sys.argv[1])) if sys.argv[1:] else main()
