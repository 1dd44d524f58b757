"""Sources to arrays (`sources`), files to sources (`readers`), and results to files (`writers`)."""

from pvrbf.io.reading import read

__all__ = ["read"]
