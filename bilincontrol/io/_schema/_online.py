"""An online run: its filter, how it began, and where it stands.

Every quantity is in the plant's units, and a covariance is the full matrix. A kernel may
therefore change its scaling or its form without a change to the file. Where the covariance's
factors are there too, the run resumes from them, to the last digit.
"""

from ...runtime._online import Checkpoint, OnlineFilter, checkpoint_of, resume
from ...runtime._state import IncrementState, RunState
from ._registry import Functions, Schema, Tree, from_tree, register, to_tree


def _write_increments(state: IncrementState) -> Tree:
    return {
        "open_loop_mean": state.open_loop_mean,
        "open_loop_covariance": state.open_loop_covariance,
        "started": state.started,
        "elapsed_time": state.elapsed_time,
        "elapsed_samples": state.elapsed_samples,
    }


def _read_increments(tree: Tree) -> IncrementState:
    return IncrementState(
        open_loop_mean=tree["open_loop_mean"],
        open_loop_covariance=tree["open_loop_covariance"],
        started=tree["started"],
        elapsed_time=tree["elapsed_time"],
        elapsed_samples=tree["elapsed_samples"],
    )


def _write(run: OnlineFilter) -> Tree:
    checkpoint = checkpoint_of(run)
    upcoming = checkpoint.upcoming
    return {
        "filter": to_tree(checkpoint.filter),
        "dt": checkpoint.dt,
        "initial_state": checkpoint.initial_state,
        "starts_at_rest": checkpoint.starts_at_rest,
        "initial_time": checkpoint.initial_time,
        "samples_taken": checkpoint.samples_taken,
        "warned": checkpoint.warned,
        "last_known_inputs": checkpoint.last_known_inputs,
        "last_state": checkpoint.last_state,
        "last_covariance": checkpoint.last_covariance,
        "state": upcoming.state,
        "covariance": upcoming.covariance,
        "covariance_factors": upcoming.covariance_factors,
        "state_time": upcoming.time,
        "held_inputs": upcoming.held_inputs,
        "increments": None if upcoming.increments is None else _write_increments(upcoming.increments),
    }


def _read(tree: Tree, functions: Functions) -> OnlineFilter:
    upcoming = RunState(
        state=tree["state"],
        covariance=tree["covariance"],
        covariance_factors=tree.get("covariance_factors"),
        time=tree["state_time"],
        held_inputs=tree["held_inputs"],
        increments=None if tree["increments"] is None else _read_increments(tree["increments"]),
    )
    checkpoint = Checkpoint(
        filter=from_tree(tree["filter"], functions),
        dt=tree["dt"],
        initial_state=tree["initial_state"],
        starts_at_rest=tree["starts_at_rest"],
        initial_time=tree["initial_time"],
        samples_taken=tree["samples_taken"],
        warned=tree["warned"],
        last_known_inputs=tree["last_known_inputs"],
        last_state=tree["last_state"],
        last_covariance=tree["last_covariance"],
        upcoming=upcoming,
    )
    return resume(checkpoint)


register(Schema("OnlineFilter", OnlineFilter, _write, _read))
