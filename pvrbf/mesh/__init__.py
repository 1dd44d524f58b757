"""Fields between meshes, and meshes that move."""

from pvrbf.mesh.interpolation import interpolate

__all__ = ["interpolate"]
