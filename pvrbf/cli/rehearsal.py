"""What `pvrbf compile` runs: small jobs that between them call every compiled loop, in every version."""

import numpy as np
import pyvista as pv

import pvrbf
from pvrbf.runtime import code_cache
from pvrbf.runtime.errors import expecting
from pvrbf.surface.winding import winding_normals


def compile_all() -> list[str]:
    """Fill the cache, and return the lines of a summary."""
    with expecting(""):
        _rehearse()
    files = [file for cache in code_cache.CACHES for file in cache.files]
    if None in files:
        places = " or ".join(map(str, code_cache.folders()))
        raise OSError(f"cannot write to {places}. Set NUMBA_CACHE_DIR to a folder that is writable.")
    new = sum(cache.compiled for cache in code_cache.CACHES)
    folders = " and ".join(sorted({str(file.parent) for file in files if file}))
    return [f"{len(files)} loops are ready in {folders}; {new} of them had to be compiled."]


def _rehearse() -> None:
    rng = np.random.default_rng(0)
    points = rng.random((9000, 2))
    values = np.sin(3 * points).sum(axis=1)
    model = pvrbf.fit(points, values)
    (
        model.errors(points[:100]),
        model.loo_residuals(),
        model.gradient(points[:200]),
        model.simulate(points[:9]),
    )
    few = points[:1200]
    pvrbf.fit(few, rng.random((len(few), 32)), solver="iterative")
    pvrbf.fit(points[:4200], values[:4200], kernel="wendland")
    pvrbf.fit(few[:200], values[:200]).power(rng.random((600_000, 2)))
    pvrbf.bases.greedy(few[:50], count=5, by="integrated")
    sphere = pv.Sphere(theta_resolution=8, phi_resolution=8)
    outward = np.array(sphere.points, float)
    winding_normals(outward, outward, np.full(sphere.n_points, 0.2), 0.0)
    block = pv.ImageData(dimensions=(3, 3, 3))
    pvrbf.morph(block, block.points[:, 2] == 2, [0, 0, 1], fixed=block.points[:, 2] == 0)
    pvrbf.Transfer(block, outward, local=True)
    fault = np.column_stack([np.full(40, 0.5), np.linspace(0.1, 0.9, 40)])
    pvrbf.fit(few[:50], values[:50], barriers=[fault])(points)
    sheet = pv.Plane(
        center=(0.5, 0.5, 0.5), i_size=0.6, j_size=0.6, i_resolution=4, j_resolution=4
    ).triangulate()
    wells = rng.random((80, 3))
    pvrbf.fit(wells, np.sign(wells[:, 2] - 0.5), barriers=sheet)
