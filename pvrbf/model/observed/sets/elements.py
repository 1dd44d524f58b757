"""Reference elements: shape functions, quadrature rules, and a cover of simplices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from itertools import permutations, product

import numpy as np
from scipy.special import roots_jacobi

from pvrbf.runtime.arrays import Floats, Ints

_WEDGE_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)], float)


@dataclass(frozen=True, eq=False)
class Element:
    """A product of unit simplices, with one polynomial shape function for each node."""

    #: The simplices' dimensions: (2,) for a triangle, (1, 1) for a quadrilateral, (2, 1) for a wedge.
    factors: tuple[int, ...]
    #: The shape functions are monomials (t, k) @ coefficients (t, nodes).
    exponents: Ints
    coefficients: Floats

    @classmethod
    def simplex(cls, dimension: int) -> "Element":
        coefficients = np.eye(dimension + 1)
        coefficients[1:, 0] = -1
        return cls((dimension,), np.eye(dimension + 1, dimension, -1, int), coefficients)

    @classmethod
    def sampled(cls, factors: tuple[int, ...], degree: int, shapes: Callable[[Floats], Floats]) -> "Element":
        """From shapes(parameters (k,)) → (nodes,), which has at most this degree along each axis."""
        exponents = np.array(list(product(range(degree + 1), repeat=sum(factors))))
        sites = exponents / degree
        coefficients = np.linalg.solve(_monomials(sites, exponents), [shapes(site) for site in sites])
        used = np.abs(coefficients).max(axis=1) > 1e-10
        return cls(factors, exponents[used], coefficients[used])

    @property
    def dimension(self) -> int:
        return sum(self.factors)

    def shapes(self, parameters: Floats) -> Floats:
        """(..., nodes) at parameters (..., k)."""
        return _monomials(parameters, self.exponents) @ self.coefficients

    def simplices(self) -> Floats:
        """The corners (s, k + 1, k) of simplices that cover it."""
        steps = np.eye(self.dimension + 1, self.dimension, -1)
        if len(self.factors) == 1:
            return steps[None]
        if self.factors == (2, 1):
            return np.array([_WEDGE_CORNERS[start : start + 4] for start in range(3)])
        return np.array([steps[[0, *axes]].cumsum(axis=0) for axes in permutations(range(1, len(steps)))])


def _monomials(parameters: Floats, exponents: Ints) -> Floats:
    out = np.ones((len(exponents), *parameters.shape[:-1]))
    for term, axis in zip(*np.nonzero(exponents), strict=True):
        out[term] *= parameters[..., axis] ** int(exponents[term, axis])
    return np.ascontiguousarray(np.moveaxis(out, 0, -1))


Rule = tuple[Floats, Floats]


def _product(first: Rule, second: Rule) -> Rule:
    left, right = np.indices((len(first[1]), len(second[1]))).reshape(2, -1)
    return np.hstack([first[0][left], second[0][right]]), first[1][left] * second[1][right]


@cache
def gauss_rule(factors: tuple[int, ...], order: int) -> Rule:
    """Parameters (order^k, k) and positive weights, exact to degree 2 order - 1: Stroud's conical product."""
    rules = []
    for dimension in factors:
        rule: Rule = np.zeros((1, 0)), np.ones(1)
        for done in range(dimension):
            nodes, weights = roots_jacobi(order, done, 0)
            rule = _product(rule, ((nodes[:, None] + 1) / 2, weights / 2 ** (done + 1)))
            rule[0][:, :-1] *= 1 - rule[0][:, -1:]
        rules.append(rule)
    return reduce(_product, rules)
