"""Fields between meshes, and meshes that move."""

from pvrbf.mesh.interpolation import interpolate
from pvrbf.mesh.morphing.api import morph
from pvrbf.mesh.transfer import Transfer

__all__ = ["Transfer", "interpolate", "morph"]
