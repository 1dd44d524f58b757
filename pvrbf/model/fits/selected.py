"""A recovery on sites that the fit selected itself: on a set, or among dependent observations."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.observed.table import Data


@dataclass(frozen=True, eq=False)
class Selected(Recovery):
    """Its rows are not the user's observations, so nothing that counts on them is offered."""

    @classmethod
    def reporting(cls, fit: Recovery, **details: Any) -> "Selected":
        report = replace(fit.report, details=fit.report.details | details)
        return cls(fit.data, fit.options, fit.scheme, fit.expansion, report)

    def loo_residuals(self) -> NoReturn:
        raise ValueError(
            "this fit selected its own sites (on a set, or for a semi-definite kernel), and leaving one out "
            "says nothing about its error. Use model.std, or fit again without some of the observations."
        )

    def added(self, more: Data) -> NoReturn:
        raise ValueError(
            "this fit selected its own sites (on a set, or for a semi-definite kernel), and more data need "
            "other sites. Call pvrbf.recover again with all the observations."
        )
