"""Vector readings as Python declares them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sojourn.distributions.readings import MultivariateNormal
from sojourn.model.document import Declarable
from sojourn.model.symbols import constructor


@dataclass(frozen=True, repr=False)
class VectorReading(MultivariateNormal, Declarable):
    def _declared(self, parameters: dict[str, Any]) -> Any:
        return repr(self)


def multivariate_normal(*, mean: Any, covariance: Any = None, sd: Any = None, correlation: Any = None) -> Any:
    """multivariate_normal(mean=, covariance= | sd=, correlation=)

    Several readings at once. `correlation` is a matrix, or one number for every pair; by default 0.
    """
    law = constructor("multivariate_normal")(mean=mean, covariance=covariance, sd=sd, correlation=correlation)
    return VectorReading(law.mean, law.covariance) if isinstance(law, MultivariateNormal) else law
