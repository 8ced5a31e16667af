"""Makes a road from segments or from waypoints."""

import numpy as np

from empc.base.arrays import Complexes, Floats
from empc.base.errors import InputError
from empc.sim.roads.road import Road
from empc.synth.problem.scenario import RoadLayout

_PIECES_PER_GAP = 32
_SAME_POINT = 1e-6  # m


def make_road(layout: RoadLayout) -> Road:
    if layout.segments:
        lengths = [segment.length for segment in layout.segments]
        ends = [(segment.curvature[0], segment.curvature[-1]) for segment in layout.segments]
        return Road(np.array(lengths), np.array(ends))
    try:
        return through_waypoints(np.array(layout.waypoints))
    except InputError as error:
        error.key = f"{layout.key}.waypoints"
        raise


def through_waypoints(points: Floats) -> Road:
    """The cubic spline through `points` (count, 2), which has a continuous curvature."""
    from scipy.interpolate import CubicSpline

    chords = _checked_chords(points)
    knots = np.r_[0, np.cumsum(abs(chords))]
    spline = CubicSpline(knots, points[:, 0] + 1j * points[:, 1])
    gaps = np.arange(_PIECES_PER_GAP * len(chords) + 1) / _PIECES_PER_GAP
    along = np.interp(gaps, np.arange(len(knots)), knots)
    tangent, middle = spline(along, 1), spline((along[1:] + along[:-1]) / 2, 1)
    lengths = np.diff(along) * (abs(tangent[:-1]) + 4 * abs(middle) + abs(tangent[1:])) / 6
    curvature = (spline(along, 2) * tangent.conj()).imag / abs(tangent) ** 3
    ends = np.column_stack([curvature[:-1], curvature[1:]])
    # Each piece must turn just as far as the spline, or the road drifts away from the points.
    ends += (np.angle(tangent[1:] / tangent[:-1]) / lengths - ends.mean(axis=1))[:, None]
    return Road(lengths, ends, (points[0, 0], points[0, 1], float(np.angle(tangent[0]))))


def _checked_chords(points: Floats) -> Complexes:
    if len(points) < 2:
        raise InputError("a road needs at least two points", "Add more.")
    for unknown in np.flatnonzero(~np.isfinite(points).all(axis=1)):
        raise InputError(f"point {unknown + 1} is not finite", "Correct or remove it.")
    chords = np.diff(points[:, 0] + 1j * points[:, 1])
    for gap in np.flatnonzero(abs(chords) < _SAME_POINT):
        raise InputError(f"point {gap + 2} repeats point {gap + 1}", "Remove one of the two.")
    for corner in np.flatnonzero((chords[1:] * chords[:-1].conj()).real < 0):
        raise InputError(
            f"the road turns by more than 90° at point {corner + 2}",
            "Put the points in order of travel, and add more of them in tight bends.",
        )
    return chords
