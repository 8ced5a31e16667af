"""The lines that a simulated vehicle follows."""

from empc.sim.roads.layout import lay_out, through_waypoints
from empc.sim.roads.road import Road

__all__ = ["Road", "lay_out", "through_waypoints"]
