"""The base of this package's python-control systems: plants and filters."""

import copy
from typing import Any, Self

import control

from ..numerics._arrays import Array
from ._display import Displayed
from ._seal import Sealable


class System(Displayed, Sealable, control.NonlinearIOSystem):
    """A python-control system whose callbacks are its own methods, safe to copy and pickle."""

    def _connect(self, **keywords: Any) -> None:
        """Finish construction. The keywords are python-control's: inputs, outputs, states, dt and name."""
        control.NonlinearIOSystem.__init__(self, self._update, self._output, **keywords)

    def _update(self, t: float, x: Array, u: Array, params: Any) -> Array:
        """The state's derivative, or the next state."""
        raise NotImplementedError

    def _output(self, t: float, x: Array, u: Array, params: Any) -> Array:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if key not in ("updfcn", "outfcn")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, updfcn=self._update, outfcn=self._output)

    def __copy__(self) -> Self:
        # A shallow copy would keep callbacks that are bound to the original.
        return copy.deepcopy(self)
