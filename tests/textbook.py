"""Slow, plain formulas that the fast code is held against."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist


def thin_plate(r):
    return r**2 * np.log(np.where(r > 0, r, 1))


def wendland(r):
    return np.maximum(1 - r, 0) ** 4 * (4 * r + 1)


def matern32(r):
    return (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r)


def monomials(points, degree):
    axes = range(points.shape[1])
    columns = [
        points[:, c].prod(axis=1) for k in range(degree + 1) for c in combinations_with_replacement(axes, k)
    ]
    return np.array(columns).T.reshape(len(points), len(columns))


def smooth(points):
    return np.sin(3 * points[:, 0]) * np.cos(2 * points[:, -1]) + np.exp(
        -5 * np.sum((points - 0.4) ** 2, axis=1)
    )


def unit_vectors(lonlat):
    lon, lat = np.radians(lonlat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


class Saddle:
    """Interpolation by the full saddle-point matrix; drift is a degree or a function of the points."""

    def __init__(self, profile, points, values, drift, smoothing=0.0):
        self.profile, self.points = profile, points
        self.drift = drift if callable(drift) else lambda x: monomials(x, drift)
        rows = self.drift(points)
        self.gram = profile(cdist(points, points))
        self.matrix = np.block(
            [[self.gram + np.eye(len(points)) * smoothing, rows], [rows.T, np.zeros((rows.shape[1],) * 2)]]
        )
        self.solution = np.linalg.solve(self.matrix, np.r_[values, np.zeros(rows.shape[1])])

    def _across(self, targets):
        return np.hstack([self.profile(cdist(targets, self.points)), self.drift(targets)])

    def __call__(self, targets):
        return self._across(targets) @ self.solution

    def power(self, targets):
        across = self._across(targets).T
        return np.sqrt(
            self.profile(np.zeros(1)) - np.sum(across * np.linalg.solve(self.matrix, across), axis=0)
        )

    @property
    def norm(self):
        coefficients = self.solution[: len(self.points)]
        return np.sqrt(coefficients @ self.gram @ coefficients)
