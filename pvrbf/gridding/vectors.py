"""East and north components as one tangent vector, which knows nothing of poles or date lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pvrbf.geometry.domains import Sphere, local_axes
from pvrbf.runtime.arrays import Floats, finite_rows

Pair = tuple[str, str]


def as_pairs(vectors: Any) -> list[Pair]:
    listed = [] if vectors is None else list(vectors) if isinstance(vectors, list | tuple) else [[vectors]]
    pairs = [listed] if listed and isinstance(listed[0], str) else listed
    names = [name for pair in pairs if isinstance(pair, list | tuple) and len(pair) == 2 for name in pair]
    if not all(isinstance(name, str) for name in names) or len(set(names)) != 2 * len(pairs):
        raise ValueError(f"vectors= takes two names (east, north), or a list of such pairs; not {vectors!r}.")
    return list(zip(names[::2], names[1::2], strict=True))


@dataclass(frozen=True, eq=False)
class Tangents:
    """Cartesian components along east, north and up at the data's middle.

    Any axes would give the same values. These keep the errors of a regional survey's components apart.
    """

    axes: Floats

    @classmethod
    def around(cls, lonlat: Floats) -> "Tangents":
        middle = Sphere().embed(lonlat[finite_rows(lonlat)]).sum(axis=0, keepdims=True)
        return cls(local_axes(*Sphere().restore(middle, 2).T)[0])

    def basis(self, lonlat: Floats) -> Floats:
        """East and north at each position (n, 2, 3)."""
        return local_axes(*np.nan_to_num(lonlat, posinf=0, neginf=0).T)[:, :2] @ self.axes.T


def lifted(basis: Floats, components: Floats) -> Floats:
    """Cartesian vectors (n, ..., 3) from east and north (n, ..., 2)."""
    return np.einsum("n...k,nkc->n...c", components, basis)


def lowered(basis: Floats, vectors: Floats) -> Floats:
    """East and north (m, ..., 2) of Cartesian vectors (m, ..., 3)."""
    return np.einsum("n...c,nkc->n...k", vectors, basis)


def lowered_std(basis: Floats, std: Floats) -> Floats:
    """The same for standard errors. The error is tangent too, so east and north share all its variance."""
    shares = lowered(basis**2, std**2)
    total = shares.sum(axis=-1, keepdims=True)
    return np.sqrt(shares / np.where(total > 0, total, 1) * np.sum(std**2, axis=-1, keepdims=True))
