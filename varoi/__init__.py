"""Exact optimal interpolation and 3D-Var. Only the names exported here are public."""

from importlib.metadata import version as _version

from varoi.analysis import analyze
from varoi.background.transforms import BoxCox
from varoi.classical.local import LocalOI
from varoi.classical.series import SeriesOI
from varoi.classical.successive import Barnes, Cressman
from varoi.covariance.correlations import (
    SOAR,
    Exponential,
    GaspariCohn,
    Gaussian,
    Matern,
    Spherical,
    Wendland,
)
from varoi.covariance.diffusion import Diffusion
from varoi.covariance.ensemble import Ensemble
from varoi.covariance.geostrophic import Geostrophic
from varoi.covariance.models import Covariance
from varoi.covariance.vertical import LogPressure
from varoi.cycling import cycle
from varoi.description import describe
from varoi.diagnostics.checks import check_adjoint, check_tangent
from varoi.diagnostics.comparison import compare
from varoi.diagnostics.consistency import diagnose
from varoi.diagnostics.validation import cross_validate, scores
from varoi.diagnostics.verification import verify
from varoi.errors import ConvergenceError, InputError, InputWarning
from varoi.fitting.fit import fit
from varoi.observations.correlated import ObservationError
from varoi.observations.operators.base import Operator
from varoi.observations.operators.reflectivity import Reflectivity, TongXueReflectivity
from varoi.observations.operators.satellite import LayerWeighted, Refractivity
from varoi.observations.operators.wind import RadialVelocity, WindSpeed
from varoi.observations.quality import QualityControl
from varoi.problem import Problem
from varoi.result import Result
from varoi.solvers.methods import solve
from varoi.superobs import superob

__version__ = _version("varoi")
__all__ = [
    "SOAR",
    "Barnes",
    "BoxCox",
    "ConvergenceError",
    "Covariance",
    "Cressman",
    "Diffusion",
    "Ensemble",
    "Exponential",
    "GaspariCohn",
    "Gaussian",
    "Geostrophic",
    "InputError",
    "InputWarning",
    "LayerWeighted",
    "LocalOI",
    "LogPressure",
    "Matern",
    "ObservationError",
    "Operator",
    "Problem",
    "QualityControl",
    "RadialVelocity",
    "Reflectivity",
    "Refractivity",
    "Result",
    "SeriesOI",
    "Spherical",
    "TongXueReflectivity",
    "Wendland",
    "WindSpeed",
    "analyze",
    "check_adjoint",
    "check_tangent",
    "compare",
    "cross_validate",
    "cycle",
    "describe",
    "diagnose",
    "fit",
    "scores",
    "solve",
    "superob",
    "verify",
]
