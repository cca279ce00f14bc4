"""What a running filter remembers, in the plant's units and whatever form its kernel keeps it in."""

from dataclasses import dataclass

from ..numerics._arrays import Array


@dataclass(frozen=True)
class IncrementState:
    """What a filter on an integrated record remembers besides its estimate.

    Attributes
    ----------
    open_loop_mean, open_loop_covariance : array
        The moments of the copy of the plant that runs without corrections.
    started : bool
        Whether there has been a whole sample.
    elapsed_time, elapsed_samples : float, int
        From the last whole sample to the next sample.
    """

    open_loop_mean: Array
    open_loop_covariance: Array
    started: bool
    elapsed_time: float
    elapsed_samples: int


@dataclass(frozen=True)
class RunState:
    """All that a filter needs to take its next sample.

    Attributes
    ----------
    state : array
        The filter's state, before it has seen that sample.
    held_inputs : array
        The last values of those inputs that the filter keeps from sample to sample.
    covariance : array or None
        The covariance of the state's error, where the filter has one.
    time : float or None
        The time of `state`, where the step depends on time.
    increments : IncrementState or None
    covariance_factors : array or None
        The factors of ``covariance = U diag(d) U'``, as U with d on its diagonal. They hold small
        variances that the matrix itself rounds away.
    """

    state: Array
    held_inputs: Array
    covariance: Array | None = None
    time: float | None = None
    increments: IncrementState | None = None
    covariance_factors: Array | None = None
