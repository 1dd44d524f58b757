"""One small model of every kind, with targets. The files in version1/ and version2/ were saved from these."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyvista as pv

import pvrbf
from pvrbf import bases, kernels


def ridge(points):
    return np.abs(points[:, 0] - 0.4)


def cauchy(r):
    return 1 / (1 + r**2) ** 2


def sheet(x, y):
    return np.minimum(x[:, None], y[None]).prod(axis=2)


FUNCTIONS = {"ridge": ridge, "cauchy": cauchy, "sheet": sheet}
_RNG = np.random.default_rng(0)
POINTS, TARGETS = 0.05 + _RNG.random((24, 3)), 0.05 + _RNG.random((6, 3))
PLANE = POINTS[:, :2]
VALUES = np.sin(3 * PLANE[:, 0]) + PLANE[:, 1] ** 2
NOISY = VALUES + 0.05 * _RNG.normal(size=24)


@dataclass
class Case:
    """What takes work to make is given as a function."""

    options: dict | Callable = dict
    points: np.ndarray = field(default_factory=lambda: PLANE)
    values: np.ndarray = field(default_factory=lambda: VALUES)
    targets: np.ndarray = field(default_factory=lambda: TARGETS[:, :2])
    more: tuple | Callable = ()
    drift: np.ndarray | None = None

    def model(self):
        options, more = (given() if callable(given) else given for given in (self.options, self.more))
        with warnings.catch_warnings(action="ignore", category=pvrbf.DataWarning):
            return pvrbf.recover([pvrbf.Values(self.points, self.values), *more], **options)

    def answers(self, model):
        """What a user can ask of it; a kind of fit that refuses something must go on refusing it."""
        asked = {
            "values": lambda: model(self.targets, drift=self.drift),
            "gradient": lambda: model.gradient(self.targets),
            "power": lambda: model.power(self.targets, drift=self.drift),
            "std": lambda: model.std(self.targets, drift=self.drift),
            "native_norm": lambda: model.native_norm,
            "loo_residuals": model.loo_residuals,
        }
        answers = {}
        for name, ask in asked.items():
            try:
                answers[name] = np.asarray(ask())
            except ValueError:
                continue
        return answers


def on_sphere(**options):
    globe = {"points": (PLANE - 0.55) * [360, 170], "targets": (TARGETS[:, :2] - 0.55) * [360, 170]}
    return Case({"domain": "sphere"} | options, **globe)


def messy():
    values = np.multiply.outer(np.r_[VALUES, 0, 1], [[1, 1j], [2, -1]])
    values[3, 0, 1] = np.nan
    return Case(points=np.r_[PLANE, PLANE[:1], [[np.nan, 0]]], values=values)


TILT = np.array([[1, 0, 0.5], [0, 1, 0.25]])
CASES = {
    "thin_plate": Case(points=PLANE * 1e3 + [5e5, 7e6], targets=TARGETS[:, :2] * 1e3 + [5e5, 7e6]),
    "line": Case(points=PLANE[:, 0], values=np.sin(3 * PLANE[:, 0]), targets=TARGETS[:, 0]),
    "tilted_plane": Case(points=PLANE @ TILT, targets=TARGETS),
    "gaps_repeats_complex": messy(),
    "anisotropy": Case(
        {"kernel": "matern32", "anisotropy": pvrbf.Anisotropy(azimuth=30, ratio=0.5, dip=10), "degree": -1},
        POINTS,
        targets=TARGETS,
    ),
    "sum": Case(
        {
            "kernel": 2 * kernels.Gaussian(0.3)
            + kernels.Multiquadric(0.2)
            + kernels.InverseMultiquadric(0.1),
            "anisotropy": [[1, 0.2], [0, 2]],
            "smoothing": np.linspace(0, 0.1, 24).tolist(),
            "degree": 2,
        }
    ),
    "sparse": Case({"kernel": kernels.Wendland(0.8) + kernels.Wu(0.5), "solver": "sparse"}),
    "iterative": Case({"solver": "iterative", "error_form": "local"}),
    "noise": Case({"noise": np.linspace(0.03, 0.08, 24)}, values=NOISY),
    "auto": Case({"kernel": "auto"}, values=NOISY),
    "sphere": on_sphere(kernel=kernels.SphericalSpline(), degree=2),
    "zonal": on_sphere(kernel=kernels.AbelPoisson(0.6) + kernels.Legendre([1, 0.5, 0.25])),
    "periodic_product": Case(
        {"domain": pvrbf.Periodic([1.5, None]), "kernel": kernels.Product([kernels.Matern(0.3)] * 2)}
    ),
    "derivatives": Case(
        more=(
            pvrbf.Gradients(PLANE[:3], np.ones((3, 2))),
            pvrbf.Derivatives(PLANE[5:6], [0.5], direction=[1, 1], second=[0, 2]),
        )
    ),
    "drift": Case({"drift": [ridge, POINTS[:, 2]]}, drift=TARGETS[:, 2]),
    "least_squares": Case({"centres": 10, "weights": lambda x: 1 + x[:, 0]}, values=NOISY),
    "multilevel": Case({"solver": "multilevel"}),
    "averages": Case(
        more=lambda: [pvrbf.Averages(pv.ImageData(dimensions=(3, 2, 1), spacing=(0.5, 1, 1)), [0.9, 1.0])]
    ),
    "on_set": Case(
        points=PLANE[:4], values=VALUES[:4], more=lambda: [pvrbf.OnSet(pv.Line((0, 0, 0), (0.1, 0, 0)), 0.5)]
    ),
    "power_kernel": Case(
        lambda: {"kernel": pvrbf.fit(PLANE[::2] + 0.02, VALUES[::2]).power_kernel(), "degree": -1}
    ),
    "reduced_kernels": Case(
        lambda: {
            "kernel": bases.reduced_kernel(PLANE[:5] - 1, kernel="cubic")
            + bases.regularised_kernel(PLANE, kernel="linear"),
            "degree": -1,
        }
    ),
    "own_radial": Case({"kernel": kernels.Radial(cauchy, 0.3)}),
    "own_general": Case({"kernel": kernels.General(sheet)}),
}
CASES |= {
    "bounded": Case({"bounds": "data"}),
    "logarithm": Case({"transform": ("log", 0.5), "bounds": (0, 3)}),
    "angle": Case({"circular": (-180, 180)}, values=100 * VALUES - 90),
    "inequalities": Case(more=(pvrbf.Between(TARGETS[:, 1:], [2, 0, 0, 0, 0, 0], 2.5),)),
    "shell": Case({"domain": pvrbf.Shell(0.5)}, POINTS, targets=TARGETS),
}
CASES |= {
    "barriers": Case(
        {"barriers": [[[0.3, 0.5], [0.7, 0.6]], [[0.6, -1], [0.61, -1], [0.6, 0.3], [0.6, -1]]]}
    ),
    "fault_surface": Case(
        lambda: {"barriers": pv.Plane(center=(0.5, 0.5, 0.5), i_size=0.5, j_size=0.5)},
        POINTS,
        targets=TARGETS,
    ),
}
