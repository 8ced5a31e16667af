"""The slowest path from register to register, from the delays that nextpnr writes as SDF.

nextpnr's own figure leaves out every path through an iCE40 DSP block. Here they count.
"""

import re
from collections import defaultdict
from graphlib import TopologicalSorter
from math import inf

# IceStorm's timing data has about 8 ns from an operand to the product; this leaves a margin.
DSP_PICOSECONDS = 12_000

_DELAY = r"\([\d.-]+:[\d.-]+:([\d.-]+)\)"
_WIRE = re.compile(rf"\(INTERCONNECT (\S+) (\S+) {_DELAY}")
_CELL = re.compile(r'\(CELLTYPE "(\w+)"\)\s*\(INSTANCE (\S*)\)')
_ARC = re.compile(rf"\(IOPATH (\S+) (\S+) {_DELAY}")
_SETUP = re.compile(rf"\(SETUPHOLD \(\w+ (\S+)\) \(\w+ \S+\) {_DELAY}")
_CLOCK_PORTS = ("CLK", "RCLK")
_EDGE = "the clock's edge"


def slowest_path_ns(sdf: str) -> float:
    arcs_into: dict[str, list[tuple[str, float]]] = defaultdict(list)
    setups: list[tuple[str, float]] = []
    for source, sink, delay in _WIRE.findall(sdf):
        arcs_into[sink].append((source, float(delay)))
    cells = _CELL.split(sdf)[1:]
    for kind, cell, text in zip(cells[::3], cells[1::3], cells[2::3], strict=True):
        ends = [(f"{cell}/{port}", float(delay)) for port, delay in _SETUP.findall(text)]
        arcs = _ARC.findall(text)
        if kind == "ICESTORM_DSP":  # written as if it had registers
            arcs_into[cell] = [(pin, DSP_PICOSECONDS) for pin, _ in ends]
            arcs_into.update({f"{cell}/{port}": [(cell, 0)] for _, port, _ in arcs})
            continue
        setups += ends
        for source, sink, delay in arcs:
            start = _EDGE if source in _CLOCK_PORTS else f"{cell}/{source}"
            arcs_into[f"{cell}/{sink}"].append((start, float(delay)))

    arrival = defaultdict(lambda: -inf, {_EDGE: 0.0})
    sources = {pin: [source for source, _ in arcs] for pin, arcs in arcs_into.items()}
    for pin in TopologicalSorter(sources).static_order():
        for source, delay in arcs_into.get(pin, []):
            arrival[pin] = max(arrival[pin], arrival[source] + delay)
    return max(arrival[pin] + setup for pin, setup in setups) / 1000
