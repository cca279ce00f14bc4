"""What the filters with a proven gamma share."""

from ..certificates._certificate import Certificate, vouches_for
from ._base import Filter

NOTHING_PROVEN = "This filter or its plant was edited after the design, so no bound holds for it. Design it again."
_HOLD_NOT_PROVEN = (
    "This is proven for the continuous-time filter. This code holds each sample for dt, and the error of that "
    "is not in gamma. For a proof of the sampled filter, design on a discrete-time plant."
)


class CertifiedFilter(Filter):
    """A filter with a `gamma` and its `certificate`. Its `_numbers` include gamma, so that the seal covers it."""

    gamma: float
    certificate: Certificate

    @property
    def proven(self) -> bool:
        """Whether `gamma` holds for the filter as it now stands. It is False after an edit of filter or plant."""
        return vouches_for(self.certificate, self)

    def _claim_text(self) -> str:
        """What the certificate proves, in one sentence."""
        raise NotImplementedError

    def _guarantee(self) -> str:
        return self._claim_text() if self.proven else NOTHING_PROVEN

    def _guarantee_in_c(self) -> str:
        if self.proven and not self.dt:
            return f"{self._claim_text()} {_HOLD_NOT_PROVEN}"
        return self._guarantee()

    def _proven_facts(self) -> list[tuple[str, str]]:
        """The lines of `print` that hold only while the certificate does."""
        raise NotImplementedError

    def _claim_facts(self) -> list[tuple[str, str]]:
        return self._proven_facts() if self.proven else [("Guarantee", f"none. {NOTHING_PROVEN}")]
