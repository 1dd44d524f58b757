"""The interface of a fitted set of columns that share their gaps."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Self

from pvrbf.model.equations.space import Query, Space
from pvrbf.model.fits.report import Report
from pvrbf.model.observed.table import Data
from pvrbf.runtime.arrays import Floats, Ints


class Fit(ABC):
    """Immutable, and in plain columns: `Interpolant` adds shapes, gaps, chunks and threads.

    A kind of fit that cannot give something refuses it with the reason.
    """

    data: Data
    report: Report

    @property
    @abstractmethod
    def space(self) -> Space: ...

    @property
    def places(self) -> Floats:
        """Where something was observed."""
        return self.data.observed.locations

    @abstractmethod
    def predict(self, query: Query) -> Floats:
        """(m, c)."""

    @abstractmethod
    def power(self, query: Query) -> Floats:
        """(m,)."""

    @abstractmethod
    def std(self, query: Query, power: Floats) -> Floats:
        """(m, c), given the power function there."""

    @abstractmethod
    def native_norm(self) -> Floats:
        """(c,)."""

    @abstractmethod
    def loo_residuals(self) -> Floats:
        """(n, c)."""

    @abstractmethod
    def added(self, more: Data) -> "Fit":
        """The fit of the data with more rows."""

    @abstractmethod
    def select(self, columns: Ints) -> "Fit":
        """The fit of some columns."""

    def with_error_form(self, error_form: str) -> Self:
        return replace(self, report=replace(self.report, error_form=error_form))  # type: ignore[type-var]

    def planned_for(self, targets: int) -> "Fit":
        """The fit with the form of errors that so many targets can afford."""
        return self
