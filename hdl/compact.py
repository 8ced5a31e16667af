"""The compact core: one multiplier per parameter, shared by both trees and the law.

A *step* evaluates one row, of a plane or of a law, and passes through three stages:

    fetch     address the row, and the node's links
    multiply  form the products; address the planes of both children
    add       sum the products; the sign picks a child, whose fetch is this same cycle

So a tree level takes two cycles, and the node table's reads hide behind the arithmetic. A walk
uses each stage every other cycle: the status tree's walk runs in the gaps of the law tree's.
"""

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring

from empc.hdl.arithmetic import admit, delayed, multiply_add, scale_and_clamp
from empc.hdl.ports import core_signature
from empc.hdl.tables import Rom, row_links
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import Status, signed_bits


def latency_cycles(controller: FixedController) -> int:
    """The most clock edges from the one that accepts a sample to one that can take its result."""
    steps = controller.depth(controller.law_root) + len(controller.outputs)
    # The law starts in cycle 1, and its last row is followed by the shift, the clamp and `valid`.
    # The status starts in cycle 2, and its leaf is followed by `valid`.
    return max(2 * steps + 4, 2 * controller.depth(controller.status_root) + 3)


class _Step:
    """What a stage knows of the step that it holds."""

    def __init__(self, stage: str) -> None:
        self.tests_plane = Signal(name=f"{stage}_tests_plane")
        self.applies_law = Signal(name=f"{stage}_applies_law")
        self.for_status = Signal(name=f"{stage}_for_status")

    def followed(self, m: Module, stage: str) -> "_Step":
        later = _Step(stage)
        m.d.sync += [
            later.tests_plane.eq(self.tests_plane),
            later.applies_law.eq(self.applies_law),
            later.for_status.eq(self.for_status),
        ]
        return later


class CompactCore(wiring.Component):  # type: ignore[misc]
    """Evaluates `controller` bit for bit, one sample at a time.

    A result is valid at most `latency` cycles after its sample was accepted, and is held until it
    is taken. `i.ready` is low from a sample's acceptance until then. No output depends on an
    input within a cycle. A reset of one cycle discards the sample in progress.
    """

    def __init__(self, controller: FixedController) -> None:
        self.controller = controller
        self.latency = latency_cycles(controller)
        super().__init__(core_signature(controller))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        controller, result = self.controller, self.o.payload
        busy = Signal()
        law_done = Signal()
        status_done = Signal()
        accept = self.i.valid & self.i.ready
        m.d.comb += [
            self.digest.eq(controller.digest),
            self.i.ready.eq(~busy),
            self.o.valid.eq(law_done & status_done),
        ]
        with m.If(accept):
            m.d.sync += busy.eq(1)
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += Cat(busy, law_done, status_done).eq(0)

        words, mirrored, out_of_range = admit(m, controller, list(self.i.payload), accept)
        fetch = _Step("fetch")
        multiply = fetch.followed(m, "multiply")
        add = multiply.followed(m, "add")
        total, shift, leaf, status_found = self._walk(m, accept, words, fetch, multiply, add)

        with m.If(status_found):
            # Leaves are stored times the number of outputs.
            beyond = out_of_range | (leaf == Status.OUT_OF_RANGE * len(controller.outputs))
            walked = Mux(leaf.any(), Status.INFEASIBLE, Status.OK)
            m.d.sync += result.status.eq(Mux(beyond, Status.OUT_OF_RANGE, walked))
            m.d.sync += status_done.eq(1)

        # Outputs arrive in order, two cycles apart: only the last has no other behind it.
        clamp = add.followed(m, "shift").followed(m, "clamp")
        word = scale_and_clamp(m, total, shift, mirrored, controller.output_bits)
        held = [
            Signal(signed(controller.output_bits), name=f"output{j}")
            for j in range(len(result.lanes))
        ]
        m.d.comb += [lane.eq(output) for lane, output in zip(result.lanes, held, strict=True)]
        with m.If(clamp.applies_law):
            m.d.sync += [
                output.eq(new) for output, new in zip(held, [*held[1:], word], strict=True)
            ]
            m.d.sync += law_done.eq(~add.applies_law)
        return m

    def _walk(
        self,
        m: Module,
        accept: Value,
        words: list[Signal],
        fetch: _Step,
        multiply: _Step,
        add: _Step,
    ) -> tuple[Value, Value, Value, Value]:
        """The add stage's sum and shift, the fetch stage's leaf, and when that is a status."""
        controller = self.controller
        law_root, links = row_links(controller)
        roots = [law_root, controller.status_root]
        root_planes = [int(controller.nodes[root, 0]) if root >= 0 else 0 for root in roots]
        law_rows = np.dstack([controller.laws, controller.shifts]).reshape(-1, len(words) + 2)
        link_bits = signed_bits(np.append(links, [*roots, -len(law_rows)]))

        link = Signal(signed(link_bits))
        plane = Signal(range(max(len(controller.planes), 2)))
        plane_row = Rom(m, "planes", controller.planes).read(plane)
        *law_row, shift = Rom(m, "laws", law_rows).read(~link)
        children = Rom(m, "links", links).read(link)
        node_planes = Rom(m, "node_planes", controller.nodes[:, :1])
        plane_below, plane_above = (node_planes.read(child)[0] for child in children)
        below, above = (
            delayed(m, child, name)
            for child, name in zip(children, ["below", "above"], strict=True)
        )

        row = [Mux(multiply.applies_law, *pair) for pair in zip(law_row, plane_row, strict=True)]
        total = multiply_add(m, row, words, controller.accumulator_bits)

        start_law = Signal()
        start_status = Signal()
        m.d.sync += [start_law.eq(accept), start_status.eq(start_law)]
        next_row, rows_left = _next_law_row(m, link, add, start_law, len(controller.outputs))

        def choose(root: list[int], otherwise: Value, below: Value, above: Value) -> Value:
            # The sum's sign comes last in the cycle, so it passes the fewest gates.
            fixed = Mux(start_law, root[0], Mux(start_status, root[1], otherwise))
            below, above = (Mux(add.tests_plane, child, fixed) for child in (below, above))
            return Mux(add.tests_plane & total[-1], below, above)

        active = start_law | start_status | add.tests_plane | rows_left
        at_leaf = link[-1]
        m.d.comb += [
            link.eq(choose(roots, next_row, below, above)),
            plane.eq(choose(root_planes, Const(0), plane_below, plane_above)),
            fetch.for_status.eq(start_status | add.tests_plane & add.for_status),
            fetch.tests_plane.eq(active & ~at_leaf),
            fetch.applies_law.eq(active & at_leaf & ~fetch.for_status),
        ]
        return total, delayed(m, shift, "shift"), ~link, fetch.for_status & at_leaf


def _next_law_row(
    m: Module, link: Value, add: _Step, start: Value, outputs: int
) -> tuple[Value, Value]:
    """The link to the law row after the one in the add stage, and whether to fetch it."""
    if outputs == 1:
        return Const(-1), Const(0)
    output = Signal(range(outputs), name="output_index")
    with m.If(start):
        m.d.sync += output.eq(0)
    with m.Elif(add.applies_law):
        m.d.sync += output.eq(output + 1)
    following = delayed(m, delayed(m, link, "fetched_link") - 1, "next_law_row", link.shape())
    return following, add.applies_law & (output != outputs - 1)
