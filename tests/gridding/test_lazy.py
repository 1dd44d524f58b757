import os
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import pvrbf
from tests.gridding.fields import NO_DASHBOARD, globe, plane, stations, table

SMALL = {"region": (0, 1, 0, 1), "shape": (7, 9), "kernel": None, "error": True}


def same(lazy, eager):
    assert all(isinstance(array.data, da.Array) for array in lazy.values())
    xr.testing.assert_allclose(lazy.compute(), eager, atol=1e-6)


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [
        (4, ((4, 3), (4, 4, 1))),
        ({"x": 5}, ((7,), (5, 4))),
        ((3, -1), ((3, 3, 1), (9,))),
        ("auto", ((7,), (9,))),
    ],
)
def test_lazy_grids_equal_eager_ones(chunks, expected):
    data, options = table().assign(rock="shale"), {**SMALL, "max_distance": 0.06, "scalars": ["v", "rock"]}
    lazy = pvrbf.grid(data, chunks=chunks, **options)
    assert lazy.v.chunks == expected
    same(lazy, pvrbf.grid(data, **options))


def test_vectors_drift_and_masks_are_cut_with_the_grid():
    data = globe(60).assign(u=lambda t: t.v**2, height=lambda t: np.cos(t.lat))
    like = xr.Dataset(coords={"lon": np.arange(0, 360, 40), "lat": np.arange(-80, 90, 20)})
    like["height"] = np.cos(like.lat)
    options = {
        "vectors": ("u", "v"),
        "drift": "height",
        "mask": like.lon > 130,
        "kernel": None,
        "error": True,
    }
    same(pvrbf.grid(data, like=like.chunk(), chunks=4, **options), pvrbf.grid(data, like=like, **options))


def test_a_grid_larger_than_memory_costs_only_the_chunks_asked_for():
    pvrbf.grid(table(30), chunks=2, **SMALL)
    tracemalloc.start()
    lazy = pvrbf.grid(table(30, plane), region=(0, 1, 0, 1), shape=100_001, chunks=5000, kernel=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert lazy.nbytes > 8e10
    assert peak < 5e7
    assert_allclose(lazy.v[-1, -1], plane(1, 1))


def test_a_stack_is_read_and_fitted_slab_by_slab():
    source, read = stations(30), []
    source.v[10:12] = np.nan

    def slab(values, block_id):
        read.append(block_id[0])
        return values

    stack = da.map_blocks(slab, source.v.chunk(time=2).data, meta=np.empty((0, 0)))
    lazy = pvrbf.grid(source.assign(v=source.v.copy(data=stack)), chunks={"time": 2}, **SMALL)
    assert len(set(read)) <= 8
    read.clear()
    assert_allclose(lazy.v[3, 0, 0], 4 * plane(0, 0))
    assert read == [1]
    with pytest.warns(pvrbf.DataWarning):
        same(lazy, pvrbf.grid(source, **SMALL))


def test_a_stacks_automatic_model_does_not_depend_on_its_chunks(rng):
    source = stations(10, 40).expand_dims(level=2)
    source["v"] = source.v + np.sin(9 * source.x) + rng.normal(0, 0.1, source.v.shape)
    same(pvrbf.grid(source, shape=4, chunks={"time": 3, "level": 1}), pvrbf.grid(source, shape=4))


def test_a_stack_in_a_file_is_not_read_whole(tmp_path):
    stations(4000, 200).to_netcdf(tmp_path / "stack.nc")
    pvrbf.grid(stations(), chunks=2, **SMALL)
    with xr.open_dataset(tmp_path / "stack.nc") as opened:
        tracemalloc.start()
        lazy = pvrbf.grid(opened.v, shape=3, chunks={"time": 100}, kernel=None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < opened.v.nbytes / 2
        assert_allclose(lazy.v[700, 0, 0], 701 * plane(lazy.x[0], lazy.y[0]))


class Counted:
    """A drift function that notes each arrival in another process."""

    def __init__(self, log):
        self.log = log

    def __call__(self, points):
        return points[:, 0] ** 2

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.log, "a") as log:
            print(os.getpid(), file=log)


def test_a_cluster_gets_the_model_once_for_each_worker(tmp_path):
    options = {**SMALL, "drift": Counted(tmp_path / "arrivals")}
    lazy, stack = (
        pvrbf.grid(table(), chunks=2, **options),
        pvrbf.grid(stations(), chunks={"time": 2}, **SMALL),
    )
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **NO_DASHBOARD) as cluster,
        Client(cluster) as client,
    ):
        lazy.to_zarr(tmp_path / "grid.zarr", zarr_format=2)
        (stack,) = dask.compute(stack)
        workers = client.run(os.getpid).values()
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert max(arrivals.count(str(worker)) for worker in workers) == 1
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "grid.zarr").compute(), pvrbf.grid(table(), **options))
    xr.testing.assert_allclose(stack, pvrbf.grid(stations(), **SMALL), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chunks": {"X": 3}}, "Did you mean 'x'"),
        ({"chunks": 0}, "positive whole number"),
        ({"chunks": (3,)}, "a size for each of y, x"),
        ({"chunks": "auto", "spacing": 4e-7}, "too many for Dask"),
    ],
)
def test_chunks_that_make_no_sense(options, message):
    with pytest.raises(ValueError, match=message):
        pvrbf.grid(table(), **options)
