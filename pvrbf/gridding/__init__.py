"""Scattered or gridded data onto an xarray grid."""

from pvrbf.gridding.api import grid

__all__ = ["grid"]
