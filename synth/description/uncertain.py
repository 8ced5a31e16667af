"""A polytope that holds every plant of an uncertain model.

The *rates* M = [A B E] of a vehicle depend on each key p in one of three ways: as a + bp or
a + b/p, as a + bp + cp², or for the speed as a + bp + c/p. The first is a segment. The others are
arcs of a parabola and a hyperbola, which lie in the triangle of their ends and the crossing of
their end tangents. Each key does so whatever the others are, so the product of these segments and
triangles holds M.

Euler's rule is affine in M. The zero-order hold is not: about the middle M₀ it is

    exp(M₀ + Δ) = exp(M₀) + L(Δ) + Q(Δ),

where L is linear, and so gives the vertices. The *remainder* Q·(x, u, w) is bounded over the ranges
of x, u and w, and counts as a further disturbance.
"""

from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError, MissingRangeError
from empc.base.numerics import expm
from empc.synth.description.augmented import augment
from empc.synth.description.describe import Description
from empc.synth.description.disturbed import DisturbedPlant, disturbed_plant
from empc.synth.description.dynamics import discretise, operating_point, spectral_radius
from empc.synth.description.stage_constraints import RANGE, bound_arrays
from empc.synth.problem import Plant, Problem, Vehicle
from empc.synth.problem.uncertainty import CURVED
from empc.synth.problem.vehicle import vehicle_plant
from empc.synth.sets import Polytope

# The remainder is bounded over ranges that are wider by this share, which no rounding can use up.
_SPARE = 1e-3
# Covers the error of a matrix exponential, relative to its largest entry. Each squaring doubles
# that error, so a second part grows with the fastest rate.
_EXPONENTIAL, _PER_RATE = 1e-11, 1e-13


def vehicle_at(problem: Problem, values: dict[str, float]) -> Vehicle:
    """The problem's vehicle, with these of its keys replaced."""
    return cast(Vehicle, problem.vehicle).model_copy(update=values)


def narrowing(problem: Problem) -> str:
    """The remedy for too much uncertainty."""
    return f"narrow disturbance.{'vehicle' if problem.vehicle else 'plants'}"


def corner_plants(problem: Problem) -> dict[str, Plant]:
    """The true plants at the ends of the uncertainty, by a name for messages."""
    table, plant = problem.disturbance, problem.plant
    if table and plant:
        return {"plant": plant} | {
            f"disturbance.plants[{k}]": plant.model_copy(update={key: M for key, M in own if M})
            for k, own in enumerate(table.plants or ())
        }
    ranges = problem.vehicle_ranges
    corners = (dict(zip(ranges, ends, strict=True)) for ends in product(*ranges.values()))
    named = {", ".join(f"{key} = {value!r}" for key, value in c.items()): c for c in corners}
    return {name: vehicle_plant(vehicle_at(problem, corner)) for name, corner in named.items()}


def rates_of(plant: Plant) -> Floats:
    """[A B E], in the time of the table."""
    return np.hstack([M for M in (plant.A, plant.B, plant.E) if M])


def with_rates(plant: Plant, rates: Floats) -> Plant:
    """The same table with another [A B E]."""
    A, B, E = np.hsplit(rates, np.cumsum([len(plant.A), len(plant.input_names)]))
    matrices = {key: tuple(map(tuple, M.tolist())) for key, M in zip("ABE", (A, B, E), strict=True)}
    return plant.model_copy(update=matrices | ({} if plant.E else {"E": None}))


def vertex_rates(problem: Problem) -> Floats:
    """(vertices, n, columns): every true plant's [A B E] is a blend of these."""
    if not (ranges := problem.enclosed_ranges):
        return np.array([rates_of(plant) for plant in corner_plants(problem).values()])
    nodes = []
    weights: Floats = np.ones((1, 1))
    for key, ends in ranges.items():
        values, own = _enclosure(key, *ends)
        nodes.append(values)
        weights = np.asarray(np.kron(weights, own))
    grid = [vehicle_at(problem, dict(zip(ranges, point, strict=True))) for point in product(*nodes)]
    rates = np.array([rates_of(vehicle_plant(vehicle)) for vehicle in grid])
    # From the first, so that an entry that does not vary stays exactly as it is.
    return np.asarray(rates[0] + np.tensordot(weights, rates - rates[0], axes=1))


def _enclosure(key: str, low: float, high: float) -> tuple[list[float], Floats]:
    """Values of one key, and the weights that turn the plants there into the vertices.

    The arc is a rational Bézier curve, whose middle is (first + 2w·crossing + last) / (2 + 2w).
    """
    if key not in CURVED:
        return [low, high], np.eye(2)
    mean = (low + high) / 2
    middle = float(np.sqrt(low * high)) if key == "speed" else mean
    w = mean / middle if key == "speed" else 1.0
    crossing = np.array([-1, 2 + 2 * w, -1]) / (2 * w)
    return [low, middle, high], np.array([[1, 0, 0], crossing, [0, 0, 1]])


def held(rates: Floats, dt: float, reach: Floats) -> tuple[Floats, Floats]:
    """The vertices under a zero-order hold, and a bound on the remainder for |(x, u, w)| ≤ `reach`.

    Q(Δ) is the integral of exp(M₀a)·Δ·exp(M₀b)·Δ·exp((M₀ + Δ)c) over a + b + c = 1. Each factor is
    at most, entry by entry, what it would be with the largest |Δ| and with |M₀| off the diagonal.
    Such integrals are corners of the exponential of a block matrix (Van Loan 1978).
    """
    _, n, size = rates.shape
    unit = np.where(reach > 0, reach, 1.0)
    scaled = np.pad(dt * rates, [(0, 0), (0, size - n), (0, 0)]) * unit / unit[:, None]
    middle, zero = (scaled.min(axis=0) + scaled.max(axis=0)) / 2, np.zeros((size, size))
    steps = np.array([expm(np.block([[middle, M - middle], [zero, middle]])) for M in scaled])
    vertices = steps[:, :n, :size] + steps[:, :n, size:]

    D = abs(scaled - middle).max(axis=0)
    upper = np.where(np.eye(size), middle, abs(middle))
    bound = expm(np.block([[upper, D, zero], [zero, upper, D], [zero, zero, upper + D]]))
    share = _EXPONENTIAL + _PER_RATE * spectral_radius(abs(middle) + D)
    error = share * max(bound.max(), abs(steps).max())
    remainder = (abs(bound[:n, 2 * size :]) + error) @ (reach / unit)
    return vertices * unit[:n, None] / unit, remainder * unit[:n]


def plant_of(described: Description, problem: Problem | None = None) -> DisturbedPlant | None:
    """The disturbed plant, with the vertices and corners of its own problem or of this one."""
    mpc, augmented, problem = described.mpc, described.augmented, problem or described.mpc.problem
    if not problem.is_uncertain:
        return disturbed_plant(mpc, augmented, described.stage)

    def loop_at(plant: Plant) -> DisturbedPlant:
        found = disturbed_plant(mpc, augment(mpc, discretise(plant)), described.stage)
        return cast(DisturbedPlant, found)

    table, loop, rates = mpc.plant, loop_at(mpc.plant), vertex_rates(problem)
    corners = [replace(loop_at(plant), name=name) for name, plant in corner_plants(problem).items()]
    if table.discretize != "zoh":
        vertices = [loop_at(with_rates(table, M)) for M in rates]
        return replace(loop, vertices=tuple(vertices), corners=tuple(corners))

    given, centre = problem.disturbance, np.concatenate(operating_point(table)[:2])
    reach = (1 + _SPARE) * abs(required_ranges(described) - centre).max(axis=0)
    w = abs(np.array([given.w_min, given.w_max])).max(axis=0) if given and given.w_min else ()
    steps, remainder = held(rates, table.dt, np.append(reach, w))
    if not (remainder < reach[: len(remainder)]).all():
        raise InputError(
            "the plants differ too much within one sample to bound the error of the hold",
            "Narrow the uncertainty; or shorten the sample time.",
            key="disturbance",
        )
    # The bound holds only within the ranges, so the proof must keep to them like to a constraint.
    valid = Polytope.box(centre - reach, centre + reach)
    valid = valid.preimage(np.vstack([augmented.x, augmented.applied]))
    n, discrete = len(remainder), table.model_copy(update={"discretize": None})

    vertices = [
        loop_at(with_rates(discrete, M))
        .also_constrained(valid, RANGE)
        .also_disturbed(np.eye(len(loop.A), n), remainder)
        for M in steps
    ]
    loop = loop.also_constrained(valid, RANGE)
    return replace(loop, vertices=tuple(vertices), corners=tuple(corners))


def required_ranges(described: Description, needs: str = "this uncertain plant") -> Floats:
    """The rows (low, high) of x and u."""
    plant, given = described.mpc.plant, described.mpc.constraints
    n, names = len(plant.A), (*plant.state_names, *plant.input_names)
    inputs = bound_arrays(given.u_min, given.u_max, len(plant.input_names))
    ends = np.hstack([np.array(described.layout.ranges)[:, :n], inputs])
    for side, k in np.argwhere(~np.isfinite(ends))[:1]:
        stem = "theta" if k < n else "u"
        raise MissingRangeError(
            f"{names[k]} has no range, and {needs} needs one to bound its error",
            f"Give it finite {stem}_min and {stem}_max.",
            key=f"constraints.{stem}_{'max' if side else 'min'}",
        )
    return ends
