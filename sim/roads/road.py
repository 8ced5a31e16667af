"""A road as a chain of clothoids. A *station* is a distance along it; left is positive."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from empc.base.arrays import Floats

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_DRAWN_POINTS = 20_001


@dataclass(frozen=True, eq=False)
class Road:
    """Piece i is `lengths[i]` long, and its curvature runs evenly between `curvatures[i]`.

    Beyond its ends the road keeps the curvature that it has there.
    """

    lengths: Floats  # (pieces,), in m
    curvatures: Floats  # (pieces, 2), in 1/m
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  # x, y and heading at station 0

    @property
    def length(self) -> float:
        return float(self.lengths.sum())

    def curvature(self, station: Floats | float) -> Floats:
        return np.asarray(self._curvature(station), np.float64)

    def heading(self, station: Floats | float) -> Floats:
        """The direction of travel, in rad from the x axis. It does not wrap around."""
        return np.asarray(self._heading(station), np.float64)

    def position(self, station: Floats, offset: Floats | float = 0.0) -> Floats:
        """The points (..., 2) that lie `offset` to the left of the stations."""
        from scipy.integrate import cumulative_simpson

        along = np.linspace(min(0.0, station.min()), max(self.length, station.max()), _DRAWN_POINTS)
        path = cumulative_simpson(np.exp(1j * self.heading(along)), x=along, initial=0)
        points = np.interp(station, along, path) - np.interp(0.0, along, path)
        points = points + 1j * offset * np.exp(1j * self.heading(station))
        return np.stack([points.real + self.origin[0], points.imag + self.origin[1]], axis=-1)

    @cached_property
    def _curvature(self) -> "PPoly":
        from scipy.interpolate import PPoly

        first, last = self.curvatures.T
        # One constant piece at each end, which PPoly continues for ever.
        slopes = np.r_[0, (last - first) / self.lengths, 0]
        values = np.r_[first[0], first, last[-1]]
        stations = np.r_[-1, 0, np.cumsum(self.lengths), 2 * self.length]
        return PPoly(np.array([slopes, values]), stations)

    @cached_property
    def _heading(self) -> "PPoly":
        turn = self._curvature.antiderivative()
        turn.c[-1] += self.origin[2] - turn(0.0)
        return turn
