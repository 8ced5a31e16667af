"""What the sensors and converters say of the plant: its constant disturbances, and ranges."""

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import null_space, pinv
from empc.synth.description.dynamics import discretise, natural_units, operating_point
from empc.synth.problem import Constraints, Observer, Plant, Problem
from empc.synth.problem.checks import check_bounds

# Of rows of unit length, in natural units.
_DEPENDENT = 1e-9


def sensor_rows(plant: Plant, names: tuple[str, ...]) -> Floats:
    """[C D] for the states or outputs `names`."""
    n, m = len(plant.state_names), len(plant.input_names)
    C = np.reshape(plant.C or (), (-1, n))
    rows = np.vstack([np.hstack([C, plant.D or np.zeros((len(C), m))]), np.eye(n, n + m)])
    by_name = dict(zip(plant.output_names + plant.state_names, rows, strict=True))
    return np.array([by_name[name] for name in names])


def ends_of(problem: Problem, names: tuple[str, ...], *given: tuple[float, ...] | None) -> Floats:
    """The rows (low, high) of the two `given` bounds. A converter's range fills in for a lack."""
    converters = problem.io or {}
    low, high = (
        np.array(bounds or [sign * np.inf] * len(names))
        for bounds, sign in zip(given, (-1, 1), strict=True)
    )
    ranges = [sorted(converters[n].range) if n in converters else [-np.inf, np.inf] for n in names]
    return np.where(np.isinf([low, high]), np.reshape(ranges, (-1, 2)).T, [low, high])


def within_converters(problem: Problem, plant: Plant, constraints: Constraints) -> Constraints:
    """`constraints`, in which an input without a limit has that of its converter."""
    names, converters = plant.input_names, problem.io or {}
    if not converters.keys() & names:
        return constraints
    ends = ends_of(problem, names, constraints.u_min, constraints.u_max)
    for name, (low, high) in zip(names, ends.T, strict=True):
        least, most = sorted(converters[name].range) if name in converters else (low, high)
        if not least <= low < high <= most:
            raise InputError(
                f"does not cover the limits of {name}, which are {low:g} and {high:g}",
                "Give the values at the converter's first and last count, and keep "
                "constraints.u_min and u_max between them.",
                key=f"io.{name}.range",
            )
    u_min, u_max = map(tuple, ends.tolist())
    return constraints.model_copy(update={"u_min": u_min, "u_max": u_max})


def input_range(plant: Plant, constraints: Constraints) -> Floats:
    """The rows (low, high) of the inputs: their limits, or else what `constraints.input` leaves."""
    from empc.synth.sets import Polytope

    free = [np.inf] * len(plant.input_names)
    ends = np.array([constraints.u_min or np.negative(free), constraints.u_max or free])
    if constraints.input and np.isinf(ends).any():
        rows = Polytope(np.array(constraints.input.A), np.array(constraints.input.b))
        allowed = rows.rows(np.isfinite(rows.b)) & Polytope.box(*ends)
        if not allowed.is_empty():
            return np.where(np.isinf(ends), allowed.bounds(), ends)
    return ends


def known_range(problem: Problem, plant: Plant, constraints: Constraints, name: str) -> Floats:
    """(low, high) of a state or output, as far as the problem gives it."""
    found = _given_ranges(problem, plant, constraints, name)
    if name in plant.output_names:
        row = sensor_rows(plant, (name,))[0, : len(plant.state_names)]
        of_states = [known_range(problem, plant, constraints, x) for x in plant.state_names]
        terms = np.array(of_states)[row != 0] * row[row != 0, None]
        found.append(np.sort(terms, axis=1).sum(axis=0))
    if (tracking := problem.tracking) and name in tracking.outputs:
        ends = ends_of(problem, tracking.outputs, tracking.r_min, tracking.r_max)
        found.append(ends[:, tracking.outputs.index(name)])
    usable = (ends for ends in found if 0 < ends[1] - ends[0] < np.inf)
    return next(usable, np.array([-np.inf, np.inf]))


def _given_ranges(problem: Problem, plant: Plant, given: Constraints, name: str) -> list[Floats]:
    """That of the measured state, if it is one, and then its bounds."""
    boxes = [
        (plant.state_names, given.theta_min, given.theta_max),
        (plant.state_names, given.x_min, given.x_max),
        (plant.output_names, given.y_min, given.y_max),
    ]
    return [ends_of(problem, *box)[:, box[0].index(name)] for box in boxes if name in box[0]]


def disturbed_signals(plant: Plant, observer: Observer) -> tuple[str, ...]:
    """The inputs or sensors that get a disturbance. Each sensor can tell one more constant."""
    room = max(len(observer.sensors) - len(observer.estimated or ()), 1)
    return {"input": plant.input_names, "output": observer.sensors}.get(observer.disturbance, ())[
        :room
    ]


def output_shift(problem: Problem, plant: Plant, constraints: Constraints) -> Floats:
    """S, with which x + S·d is a state that shows the output disturbances d at the sensors.

    The law works on that state, so its bounds hold for what the sensors read. As far as it can, S
    leaves alone the other signals that are bounded or tracked.
    """
    observer, n = problem.observer, len(plant.state_names)
    assert observer is not None
    unit = natural_units(discretise(plant), np.zeros((len(plant.input_names),) * 2))[0]
    tracked = problem.tracking.outputs if problem.tracking else ()
    spared = [
        name
        for name in plant.state_names + plant.output_names
        if name in tracked
        or np.isfinite(_given_ranges(problem, plant, constraints, name)[-1]).any()
    ]
    rows = sensor_rows(plant, (*observer.sensors, *spared))[:, :n] * unit
    sizes = np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-300)
    C, others = np.split(rows / sizes, [len(observer.sensors)])
    if np.linalg.matrix_rank(C, _DEPENDENT) < len(C):
        raise InputError(
            '"output" needs sensors that are independent of one another',
            'Write "input", or leave out a sensor that the others determine.',
            key="observer.disturbance",
        )
    shift, free = np.linalg.pinv(C), null_space(C)
    if others.size and free.size:
        shift -= free @ pinv(others @ free, atol=_DEPENDENT) @ others @ shift
    shift[abs(shift) < 1e-12 * abs(shift).max()] = 0
    shift = unit[:, None] * shift / sizes[: len(C)].T
    return np.asarray(shift[:, : len(disturbed_signals(plant, observer))])


def with_disturbances(
    problem: Problem, plant: Plant, constraints: Constraints
) -> tuple[Plant, Floats]:
    """The plant with the observer's disturbances as further columns of F, and their range."""
    observer, n = problem.observer, len(plant.state_names)
    if not observer or not (signals := disturbed_signals(plant, observer)):
        return plant, np.empty((2, 0))
    x_op, u_op, d_op = operating_point(plant)
    if observer.disturbance == "input":
        F, centres = np.array(plant.B), u_op
        ends = input_range(plant, constraints)
    else:
        F = (np.eye(n) * (not plant.discretize) - plant.A) @ output_shift(
            problem, plant, constraints
        )
        centres = sensor_rows(plant, signals) @ np.append(x_op, u_op)
        ends = np.array([known_range(problem, plant, constraints, name) for name in signals]).T
    names = tuple(f"{name}_disturbance" for name in signals)
    given = observer.disturbance_min, observer.disturbance_max
    reach = tuple(abs(ends - centres).max(axis=0)[: len(names)].tolist())
    low, high = given[0] or tuple(-end for end in reach), given[1] or reach
    check_bounds("observer.disturbance", low, high, names, "estimated disturbance")
    for name in np.array(signals)[np.isinf([low, high]).any(axis=0)][:1]:
        raise InputError(
            f"is missing, and {name} has no range that its disturbance could take",
            "Give it and disturbance_max.",
            key="observer.disturbance_min",
        )
    F = np.hstack([np.reshape(plant.F or (), (n, -1)), F[:, : len(names)]])
    changes = {
        "F": tuple(map(tuple, F.tolist())),
        "measured": plant.measured_names + names,
        "d_op": (*d_op.tolist(), *[0.0] * len(names)),
    }
    return plant.model_copy(update=changes), np.array([low, high])
