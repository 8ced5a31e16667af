"""The lines that a simulated vehicle follows."""

from empc.sim.roads.layout import STRAIGHT, lay_out, through_waypoints
from empc.sim.roads.road import Road

__all__ = ["STRAIGHT", "Road", "lay_out", "through_waypoints"]
