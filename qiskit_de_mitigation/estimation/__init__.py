"""Phase estimators, which drive any SamplerV2."""

from ._bayesian import BayesianPhaseEstimator
from ._estimator import PhaseEstimator
from ._iterative import IterativePhaseEstimator
from ._random_walk import RandomWalkPhaseEstimator
from ._result import BayesianPhaseResult, PhaseResult
from ._robust import RobustPhaseEstimator

__all__ = [
    "BayesianPhaseEstimator",
    "BayesianPhaseResult",
    "IterativePhaseEstimator",
    "PhaseEstimator",
    "PhaseResult",
    "RandomWalkPhaseEstimator",
    "RobustPhaseEstimator",
]
