"""What is claimed of a reduced model's error, tied to the numbers of the two models that the user holds."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..analysis._gramian_solver import Gramian, Gramians
from ..analysis._gramian_sources import direct_norm, output_source
from ..errors import ArgumentError, StabilityError
from ..numerics._arrays import EPS, Array
from ..systems._bilinear import BilinearSS, Plant, as_bilinear, view_of
from ..systems._seal import Fingerprint, Seal, fingerprint
from ._bound import Bound, PendingBound, withheld
from ._measured import MeasuredError, Unverifiable

# The squared H2 error is a difference of terms like the squared norm of the full model, so a relative error r in the
# Gramian may hide sqrt(r) times that norm, for each of the two models. The residual stands for r, with a
# further factor 2 for safety, and is taken to be no less than round-off.
_ALLOWANCE_FACTOR = 4
_LEAST_RESIDUAL = 100 * EPS
# Up to this size a dense Gramian is checked against the frequency response, which takes seconds at most.
_MEASURED_UP_TO = 600


class H2Error(NamedTuple):
    """The H2 norm of full - reduced, how much of it the Gramian's inaccuracy may hide, and the kind of Gramian.

    The allowance is infinite if the value could not be verified.
    `in_B` and `in_C` are the inputs for which either model has a Bu or a Cu. A bound on the output needs them.
    """

    value: float
    allowance: float
    low_rank: bool
    in_B: list[int]
    in_C: list[int]


def h2_error(full: BilinearSS, reduced: BilinearSS, scale: float, about: Array) -> H2Error:
    """Solve for the controllability Gramian of the difference. The error is infinite where it has none."""
    difference = view_of(full - reduced)
    in_B = difference.inputs_in("B")
    in_C = difference.inputs_in("C")
    infinite = H2Error(np.inf, 0.0, low_rank=False, in_B=in_B, in_C=in_C)
    if not difference.discrete and (difference.offset.D.any() or difference.varies("D")):
        return infinite
    try:
        gramians = Gramians(difference, about)
        info = gramians.info(Gramian.CONTROLLABILITY, scale)
    except StabilityError:
        return infinite
    C = output_source(difference, about).factor(scale).T
    full_norm = la.norm(C[:, : full.nstates] @ info.factor[: full.nstates])
    error = H2Error(
        value=float(np.hypot(la.norm(C @ info.factor), direct_norm(difference, about, scale))),
        allowance=float(_ALLOWANCE_FACTOR * full_norm * np.sqrt(max(info.residual, _LEAST_RESIDUAL))),
        low_rank=info.solver == "lowrank",
        in_B=in_B,
        in_C=in_C,
    )
    if error.low_rank or not 0 < full.nstates <= _MEASURED_UP_TO:
        return error

    # A small residual does not make a Gramian accurate where the poles are sensitive. The frequency response shows it.
    try:
        measured, uncertainty = MeasuredError(view_of(full), view_of(reduced), about).h2_norm()
    except Unverifiable:
        return error._replace(allowance=np.inf)
    if not any(difference.varies(name) for name in "ABCD"):
        hidden = np.sqrt(uncertainty * (2 * measured + uncertainty))
        return error._replace(value=measured, allowance=float(max(error.allowance, hidden)))
    # Only the first term of a bilinear Gramian can be measured. Its error stands for that of the others.
    first_term = gramians.info(Gramian.CONTROLLABILITY, 0.0).factor
    computed = np.hypot(la.norm(difference.at(about).C @ first_term), direct_norm(difference, about, 0.0))
    hidden = _ALLOWANCE_FACTOR * np.sqrt(abs(computed**2 - measured**2))
    return error._replace(allowance=float(max(error.allowance, hidden)))


class ErrorClaims:
    """The L2 bound and the H2 error of a reduced model.

    The L2 bound follows from the way that the model was made, so an edit of either model voids it.
    The H2 error is defined for any two models, so after an edit it is computed again.

    Parameters
    ----------
    reduced, full : BilinearSS or control.StateSpace
        The user's own objects. `full` is None for a model that was read from a file.
    full_seal : Seal
        Made when the full model was analysed, which may be long before it is reduced.
    bilinear : list of int
        The full model's bilinear inputs.
    saved_h2 : (H2Error, scale, about), optional
        From a file.
    """

    def __init__(
        self,
        reduced: Plant,
        full: Plant | None,
        full_seal: Seal,
        bilinear: list[int],
        l2_bound: Bound | PendingBound,
        saved_h2: tuple[H2Error, float, Array] | None = None,
    ) -> None:
        self.reduced = reduced
        self._full = full
        self._reduced_seal = Seal(reduced)
        self._full_seal = full_seal
        self._bilinear = bilinear
        self._l2_bound = l2_bound
        self._last_h2: tuple[Fingerprint, H2Error] | None = None
        if saved_h2 is not None:
            error, scale, about = saved_h2
            self._last_h2 = (self._h2_key(scale, about), error)

    def intact(self) -> bool:
        """Whether both models have the numbers that they had at the reduction."""
        return self._reduced_seal.intact() and self._full_seal.intact()

    def vouch_for(self, model: object) -> bool:
        """Whether the claims are intact, and are about this reduced model."""
        return self._reduced_seal.covers(model) and self._full_seal.intact()

    @property
    def has_full_model(self) -> bool:
        return self._full is not None

    def models(self) -> tuple[BilinearSS, BilinearSS]:
        """The full and the reduced model, as they now stand."""
        if self._full is None:
            edited = "" if self.intact() else ", and what its file said of the error is void after an edit"
            raise ArgumentError(
                f"A loaded model does not hold the full one{edited}. Compare them yourself: h2norm(full - reduced)."
            )
        return as_bilinear(self._full), as_bilinear(self.reduced)

    def bilinear_inputs(self) -> list[int]:
        """The inputs that multiply the state or an input of either model. An edit may have added some."""
        held = [model for model in (self._full, self.reduced) if isinstance(model, BilinearSS)]
        return sorted(set(self._bilinear).union(*(view_of(model).bilinear for model in held)))

    def l2_bound(self) -> Bound:
        if not self.intact():
            return withheld("A model was edited after the reduction. Reduce it again.")
        return self._l2_bound.verified if isinstance(self._l2_bound, PendingBound) else self._l2_bound

    def known_h2(self, scale: float, about: Array) -> H2Error | None:
        """The H2 error, if it has been computed for the present numbers."""
        if self._last_h2 is None:
            return None
        key, error = self._last_h2
        return error if key == self._h2_key(scale, about) else None

    def h2(self, scale: float, about: Array) -> H2Error:
        error = self.known_h2(scale, about)
        if error is None:
            error = h2_error(*self.models(), scale, about)
            self._last_h2 = (self._h2_key(scale, about), error)
        return error

    def _h2_key(self, scale: float, about: Array) -> Fingerprint:
        return fingerprint(self._full, self.reduced, scale, about)
