"""Exact optimal interpolation and 3D-Var. Only the names exported here are public."""

from varoi.analysis import analyze
from varoi.covariance.correlations import (
    SOAR,
    Exponential,
    GaspariCohn,
    Gaussian,
    Matern,
    Wendland,
)
from varoi.covariance.models import Covariance
from varoi.covariance.vertical import LogPressure
from varoi.errors import ConvergenceError, InputError, InputWarning
from varoi.problem import Problem
from varoi.result import Result
from varoi.solvers.methods import solve

__all__ = [
    "SOAR",
    "ConvergenceError",
    "Covariance",
    "Exponential",
    "GaspariCohn",
    "Gaussian",
    "InputError",
    "InputWarning",
    "LogPressure",
    "Matern",
    "Problem",
    "Result",
    "Wendland",
    "analyze",
    "solve",
]
