"""Meshes from scans, and from the level sets of any model."""

from pvrbf.surface.implicit import implicit_function
from pvrbf.surface.level_sets import level_set
from pvrbf.surface.reconstruction import reconstruct_surface

__all__ = ["implicit_function", "level_set", "reconstruct_surface"]
