"""The filters as methods of PyVista's datasets. PyVista imports this module when one is first used."""

from typing import Any

import pyvista as pv

import pvrbf


class _Filter:
    def __init__(self, dataset: pv.DataSet | pv.MultiBlock) -> None:
        self._dataset = dataset


class Interpolate(_Filter):
    """A copy of this mesh with the arrays of `source` interpolated onto it: see `pvrbf.interpolate`."""

    def __call__(self, source: Any, scalars: Any = None, **options: Any) -> Any:
        return pvrbf.interpolate(self._dataset, source, scalars, **options)


class Grid(_Filter):
    """This dataset's arrays on a regular grid, as an xarray Dataset: see `pvrbf.grid`."""

    def __call__(self, scalars: Any = None, **options: Any) -> Any:
        return pvrbf.grid(self._dataset, scalars, **options)


class ReconstructSurface(_Filter):
    """The surface through this scan: see `pvrbf.reconstruct_surface`."""

    def __call__(self, **options: Any) -> Any:
        return pvrbf.reconstruct_surface(self._dataset, **options)


class Morph(_Filter):
    """A copy of this mesh that follows its control points smoothly: see `pvrbf.morph`."""

    def __call__(self, control_points: Any, displacements: Any, **options: Any) -> Any:
        return pvrbf.morph(self._dataset, control_points, displacements, **options)


for _kind in (pv.DataSet, pv.MultiBlock):
    pv.register_dataset_accessor("rbf_interpolate", _kind)(Interpolate)
    pv.register_dataset_accessor("rbf_grid", _kind)(Grid)
    pv.register_dataset_accessor("rbf_reconstruct_surface", _kind)(ReconstructSurface)
    pv.register_dataset_accessor("rbf_morph", _kind)(Morph)
