"""A reduced model's record of its reduction."""

from ...reduction._result import Reduction
from ._registry import Tree


def write_reduction(sys: object) -> Tree:
    """The key "reduction", if the system has such a record."""
    record = getattr(sys, "reduction", None)
    if not isinstance(record, Reduction):
        return {}
    known = record._models is not None or "_h2" in vars(record)
    # The H2 error needs the full model, which the file does not hold. It is kept if known or cheap.
    h2 = record._h2 if known and ("_h2" in vars(record) or len(record.V) <= 300) else None
    return {
        "reduction": {
            "method": record.method,
            "hsv": record.hsv,
            "V": record.V,
            "W": record.W,
            "scale": record.scale,
            "about": record.about,
            "residuals": record.residuals,
            "error_bound": record.error_bound,
            "bilinear": record._bilinear,
            "dt": record._dt,
            "mass": record._mass,
            "h2": h2,
        }
    }


def restore_reduction(sys: object, tree: Tree) -> None:
    if not (record := tree.get("reduction")):
        return
    keys = ("method", "hsv", "V", "W", "scale", "about", "residuals", "error_bound", "bilinear", "dt", "mass")
    reduction = Reduction(*(record[key] for key in keys))
    if record["h2"] is not None:
        vars(reduction)["_h2"] = record["h2"]
    sys.reduction = reduction  # type: ignore[attr-defined]
