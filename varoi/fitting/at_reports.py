"""B's terms for a likelihood, which builds them often and looks only where the reports are."""

from varoi.arrays import Floats
from varoi.covariance.assignment import assign
from varoi.covariance.correlations import Matern
from varoi.covariance.diffusion import Diffusion
from varoi.covariance.ensemble import Ensemble
from varoi.covariance.models import Covariance, CovarianceLike, Model, Sigma
from varoi.covariance.terms import Term
from varoi.grids.state import Field
from varoi.observations.domain import Domain


class AtReports:
    """A `Domain` that passes over the whole state once for each field that a model holds."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self.align, self.ground, self.to_earth = domain.align, domain.ground, domain.to_earth
        self._deviations: dict[tuple[int, str], tuple[Sigma, Floats]] = {}
        self._ensembles: dict[Model, list[Term]] = {}

    def deviation(self, sigma: Sigma, name: str, field: Field) -> Floats:
        if not getattr(sigma, "shape", None):
            values = self.align(sigma, field, name)
            # No report sees a masked cell.
            return values if values.shape[1] == 1 else self._domain.deviation(sigma, name, field)
        if (key := (id(sigma), field.name)) not in self._deviations:
            self._deviations[key] = sigma, self._domain.deviation(sigma, name, field)
        return self._deviations[key][1]

    def terms(self, covariance: CovarianceLike) -> list[Term]:
        return [
            term.scaled(weight)
            for model, names in assign(covariance, self._domain.innovations.analysed)
            for weight, summand in model.weighted
            for term in self._terms(summand, names)
        ]

    def _terms(self, model: Model, names: list[str]) -> list[Term]:
        if isinstance(model, Diffusion):  # its kernel in open water
            kernel = Matern(length_km=model.length_km, smoothness=1)
            model = Covariance(model.sigma, kernel, time=model.time)
        state = self._domain.innovations.state
        if not isinstance(model, Ensemble):
            return model.terms(state, names, self)
        if model not in self._ensembles:  # only its weight is fitted
            self._ensembles[model] = model.terms(state, names, self)
        return self._ensembles[model]
