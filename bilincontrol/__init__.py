"""Certified low-order filters and model reduction for bilinear systems, on python-control.

The public API is `__all__` here, in `bilincontrol.models` and in `bilincontrol.matlab`.
"""

from . import models
from .analysis._certificate import Certificate
from .analysis._gramians import GramianInfo, gram, gram_info, h2norm, hsvd
from .analysis._polytope import l2gain, pldi_vertices, quadstab
from .errors import ArgumentError, BilinearError, BilinearWarning, FileFormatError, MissingExtraError, NoCertificateError, SizeError, SolverError, StabilityError
from .filters._base import Filter
from .filters._kalman import KalmanFilter, ltv_kalman
from .filters._online import OnlineFilter
from .filters.hinf._api import hinf_bilinear_filter, hinf_order_sweep
from .filters.hinf._result import HinfFilter, OrderSweep
from .reduction._balancing import ReductionSpec, balreal, balred, reducespec
from .reduction._irka import birka
from .reduction._minimal import minreal
from .reduction._result import Reduction
from .systems._bilinear import BilinearSS
from .systems._carleman import carleman
from .systems._factories import bss, estimation_plant, similarity_transform
from .systems._simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "ArgumentError",
    "BilinearError",
    "BilinearSS",
    "BilinearWarning",
    "Certificate",
    "FileFormatError",
    "Filter",
    "GramianInfo",
    "HinfFilter",
    "KalmanFilter",
    "MissingExtraError",
    "NoCertificateError",
    "OnlineFilter",
    "OrderSweep",
    "Reduction",
    "ReductionSpec",
    "SizeError",
    "SolverError",
    "StabilityError",
    "balreal",
    "balred",
    "birka",
    "bss",
    "carleman",
    "estimation_plant",
    "gram",
    "gram_info",
    "h2norm",
    "hinf_bilinear_filter",
    "hinf_order_sweep",
    "hsvd",
    "l2gain",
    "ltv_kalman",
    "minreal",
    "models",
    "pldi_vertices",
    "quadstab",
    "reducespec",
    "similarity_transform",
    "simulate",
]
