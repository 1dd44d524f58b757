import os
from pathlib import Path

import dask.dataframe as dd
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import pvrbf
from tests.gridding.fields import NO_DASHBOARD, table


class Fatal:
    """A drift that ends the worker that calls it for the third set of points, as a failing machine would."""

    def __init__(self, folder):
        self.folder, self.client = Path(folder), os.getpid()

    def __call__(self, points):
        if os.getpid() != self.client and not (self.folder / "lost").exists():
            (self.folder / f"tile-{points.sum()}").touch()
            if len(list(self.folder.glob("tile-*"))) >= 3:
                (self.folder / "lost").touch()
                os._exit(1)
        return points[:, 0] ** 2


def test_a_cluster_gives_the_same_grid_although_a_worker_is_lost(tmp_path):
    source, options = (
        dd.from_pandas(table(1200), 4),
        {"shape": (21, 25), "kernel": None, "tiles": 300, "drift": Fatal(tmp_path)},
    )
    expected = pvrbf.grid(source, **options)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **NO_DASHBOARD) as cluster,
        Client(cluster),
    ):
        pvrbf.grid(source, chunks=10, **options).to_zarr(tmp_path / "grid.zarr", zarr_format=2)
    assert (tmp_path / "lost").exists()
    assert_allclose(xr.open_zarr(tmp_path / "grid.zarr").v, expected.v, atol=1e-9)
