"""The slow formulas, straight from the bordered matrix."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy


class Textbook:
    def __init__(self, profile, degree, **options):
        self.profile, self.degree, self.options = profile, degree, options | {"degree": degree}

    def kernel(self, x, y):
        return self.profile(cdist(x, y))

    def drift(self, x):
        return np.column_stack([np.ones(len(x)), x])[:, : {-1: 0, 0: 1, 1: 1 + x.shape[1]}[self.degree]]

    def bordered(self, sites, smoothing=0.0):
        p = self.drift(sites)
        a = self.kernel(sites, sites) + smoothing * np.eye(len(sites))
        return np.block([[a, p], [p.T, np.zeros((p.shape[1],) * 2)]])

    def right_side(self, sites, x):
        return np.vstack([self.kernel(sites, x), self.drift(x).T])

    def lagrange(self, sites, x, smoothing=0.0):
        return np.linalg.solve(self.bordered(sites, smoothing), self.right_side(sites, x))[: len(sites)].T

    def power_kernel(self, sites, x, y, smoothing=0.0):
        solved = np.linalg.solve(self.bordered(sites, smoothing), self.right_side(sites, y))
        return self.kernel(x, y) - self.right_side(sites, x).T @ solved

    def variance(self, sites, x, smoothing=0.0):
        right = self.right_side(sites, x)
        return self.profile(0.0) - (right * np.linalg.solve(self.bordered(sites, smoothing), right)).sum(0)


def matern(r):
    return (1 + np.sqrt(3) * r / 0.4) * np.exp(-np.sqrt(3) * r / 0.4)


DEFINITE = Textbook(matern, -1, kernel="matern32", scale=0.4)
THIN_PLATE = Textbook(lambda r: xlogy(r**2, r), 1, kernel="thin_plate_spline")
CUBIC = Textbook(lambda r: r**3, 1, kernel="cubic")
LINEAR = Textbook(lambda r: -r, 0, kernel="linear")
BOOKS = {"definite": DEFINITE, "thin plate": THIN_PLATE, "cubic": CUBIC, "linear": LINEAR}


def wave(x):
    return np.sin(4 * x[:, 0]) * np.cos(3 * x[:, -1]) + x[:, 0]
