"""A reduced model's record of its reduction.

Format version 1 has a "dt" that is not read, and lacks "h2_Bu" and "h2_Cu", since it has no such terms.
It also lacks "no_bound_reason".
"""

import numpy as np

from ...reduction._bound import Bound
from ...reduction._claims import ErrorClaims, H2Error
from ...reduction._result import Reduction
from ...systems._bilinear import Plant
from ...systems._seal import Seal
from ._registry import Tree

# The H2 error needs the full model, which the file does not hold. Up to this size it takes under a second,
# and is computed for the file. Above it, it is saved only if it is known.
_CHEAP_H2_UP_TO = 300


def _h2_for_file(record: Reduction) -> H2Error | None:
    claims = record._claims
    if claims.has_full_model and len(record.V) <= _CHEAP_H2_UP_TO:
        return claims.h2(record.scale, record.about)
    return claims.known_h2(record.scale, record.about)


def write_reduction(sys: Plant) -> Tree:
    """The key "reduction", if the system has such a record. After an edit, it says nothing of the error."""
    record = getattr(sys, "reduction", None)
    if not isinstance(record, Reduction):
        return {}
    error_bound = h2 = None
    reason: str | None = "A model was edited before it was saved. Reduce it again."
    if record._claims.vouch_for(sys):
        error_bound = record.error_bound
        reason = record.no_bound_reason
        h2 = _h2_for_file(record)
    return {
        "reduction": {
            "method": record.method,
            "hsv": record.hsv,
            "V": record.V,
            "W": record.W,
            "scale": record.scale,
            "about": record.about,
            "residuals": record.residuals,
            "error_bound": error_bound,
            "no_bound_reason": reason,
            "bilinear": record._claims.bilinear_inputs(),
            "mass": record._mass,
            "h2": None if h2 is None else np.array([h2.value, h2.allowance, h2.low_rank], dtype=float),
            "h2_Bu": [] if h2 is None else h2.in_B,
            "h2_Cu": [] if h2 is None else h2.in_C,
        }
    }


def restore_reduction(sys: Plant, tree: Tree) -> None:
    """Give a system that was just read its record, whose claims are then tied to its present numbers."""
    if not (record := tree.get("reduction")):
        return
    saved_h2 = None
    if record["h2"] is not None:
        value, allowance, low_rank = record["h2"]
        in_B = list(record.get("h2_Bu", []))
        in_C = list(record.get("h2_Cu", []))
        error = H2Error(float(value), float(allowance), bool(low_rank), in_B, in_C)
        saved_h2 = (error, record["scale"], record["about"])
    reason = None
    if record["error_bound"] is None:
        reason = record.get("no_bound_reason") or "The file holds no bound."
    claims = ErrorClaims(
        reduced=sys,
        full=None,
        full_seal=Seal(),
        bilinear=list(record["bilinear"]),
        l2_bound=Bound(record["error_bound"], reason),
        saved_h2=saved_h2,
    )
    sys.reduction = Reduction(
        method=record["method"],
        hsv=record["hsv"],
        V=record["V"],
        W=record["W"],
        scale=record["scale"],
        about=record["about"],
        residuals=record["residuals"],
        _mass=record["mass"],
        _claims=claims,
    )
