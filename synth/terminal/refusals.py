"""Why there is no terminal set or no LQR, in the terms of the problem file."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from empc.base.errors import InputError
from empc.base.wording import either
from empc.synth.description.mpc import Mpc
from empc.synth.description.remedies import without_feedback, without_terminal_set
from empc.synth.description.stage_constraints import all_rows, bound_arrays
from empc.synth.sets.geometry.highs import HighsError
from empc.synth.sets.invariant.failures import (
    EmptySetError,
    FacetLimitError,
    IterationLimitError,
    RowLimitError,
    UnboundedSetError,
)
from empc.synth.terminal.design import Regulator
from empc.synth.terminal.lqr import NoLqrError

_KEY = "constraints.terminal"
_BOUND_STATES = "give every state a finite x_min and x_max"


def check_terminal_set(mpc: Mpc, regulator: Regulator) -> None:
    """Raise the errors that can be seen before the set is computed."""
    given, states = regulator.constraints, len(regulator.origin)
    if given.terminal not in ("lqr", "low-complexity", "control-invariant"):
        return
    if key := _violated_at_origin(regulator, or_touched=given.terminal != "lqr"):
        raise _origin_not_inside(mpc, regulator, key)
    if given.terminal == "low-complexity" and given.terminal_contraction == 1:
        raise InputError(
            "must be below 1 for a low-complexity set",
            "Lower it, or leave it out.",
            key=f"{_KEY}_contraction",
        )
    if given.terminal == "control-invariant" and (given.terminal_facets or np.inf) <= states:
        raise InputError(
            f"{given.terminal_facets} facets cannot enclose a set in {states} dimensions",
            "Raise it, or leave it out.",
            key=f"{_KEY}_facets",
        )


@contextmanager
def explaining_failures(mpc: Mpc, regulator: Regulator, shrink_remedy: str) -> Iterator[None]:
    """Reword the errors of the set methods and the LQR, with keys of the problem file."""
    try:
        yield
    except NoLqrError as failure:
        # Without the LQR's cost, an unweighted last move would be refused next.
        weighted = np.diag(regulator.cost.R or ()).all()
        remedy = either(failure.remedy.rstrip("."), without_feedback(mpc) if weighted else "")
        raise InputError(failure.cause, remedy, key="cost.Q" if weighted else "cost.R") from None
    except (EmptySetError, IterationLimitError, UnboundedSetError) as failure:
        raise _no_set(mpc, regulator, shrink_remedy, failure) from None
    except HighsError:
        if _bounds_every_state(mpc):
            raise
        raise InputError(
            "the set is unbounded, and the iteration adds ever more nearly parallel facets",
            either(_BOUND_STATES, without_terminal_set(mpc)),
            key=_KEY,
        ) from None


def _bounds_every_state(mpc: Mpc) -> bool:
    given = mpc.constraints
    return bool(np.isfinite(bound_arrays(given.x_min, given.x_max, len(mpc.plant.A))).all())


def _no_set(mpc: Mpc, regulator: Regulator, shrink_remedy: str, failure: InputError) -> InputError:
    given, key = mpc.constraints, _KEY
    if regulator.constraints.terminal == "lqr" and (
        touched := _violated_at_origin(regulator, or_touched=True)
    ):
        return _origin_not_inside(mpc, regulator, touched)
    match failure:
        case UnboundedSetError():
            options = [_BOUND_STATES]
        case FacetLimitError():
            key = f"{_KEY}_facets"
            options = [f"set {key} = {failure.facets}"]
        case EmptySetError() if mpc.problem.family:
            options = ["narrow the family"]
        case EmptySetError() if mpc.tracked and given.terminal == "lqr":
            options = ["widen the constraints on which every steady state lies"]
            options += [shrink_remedy] * mpc.problem.is_robust
        case EmptySetError():
            slower = given.terminal != "lqr" and given.terminal_contraction
            options = [shrink_remedy, "widen the constraints" * bool(shrink_remedy or not slower)]
            options += [f"move {_KEY}_contraction nearer to 1"] if slower else []
        case RowLimitError() if given.terminal == "lqr":
            key, options = "limits.constraints", ["raise the limit"]
        case _ if given.terminal == "lqr":
            key, bounded = f"{_KEY}_iterations", _bounds_every_state(mpc)
            options = ["raise the limit" + f" and {_BOUND_STATES}" * (not bounded)]
            options += ["speed up the LQR with smaller weights on the inputs"] * bounded
        case _:
            options = [f'set {_KEY} = "lqr"']
    return type(failure)(failure.cause, either(*options, without_terminal_set(mpc)), key=key)


def _violated_at_origin(regulator: Regulator, *, or_touched: bool) -> str | None:
    """The key of a constraint that the operating point violates."""
    for group in regulator.stage:
        touched = (group.rows.b == 0) & group.rows.A.any(axis=1)
        if (group.rows.b < 0).any() or (or_touched and touched.any()):
            return group.key
    return None


def _origin_not_inside(mpc: Mpc, regulator: Regulator, key: str) -> InputError:
    has_inside = key != "du_min, du_max" and not all_rows(regulator.stage).is_flat()
    movable = has_inside and mpc.problem.plant is not None
    return InputError(
        f"this set needs the operating point to be strictly inside {key}",
        either(
            "widen those limits",
            "give an equilibrium inside all constraints as plant.x_op and plant.u_op" * movable,
            without_terminal_set(mpc),
        ),
        key=_KEY,
    )
