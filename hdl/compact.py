"""The compact core: one sample at a time, on multipliers that both trees share.

A *step* evaluates a law's row, or the planes of one or more tree levels. Its three stages last a
beat each, which is one cycle unless the multipliers take several passes:

    fetch     address the row, and the node's links
    multiply  form the products
    add       sum the products; the signs pick a child, whose fetch is this same beat

So a step takes two beats. A walk uses each stage every other beat: the status tree's walk runs in
the gaps of the law tree's.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring

from empc.hdl.parts.groups import exit_taken
from empc.hdl.parts.pace import Pace
from empc.hdl.parts.products import Arithmetic
from empc.hdl.parts.rows import Evaluated, compact_rows
from empc.hdl.parts.words import admit, scale_and_clamp, status_of
from empc.hdl.ports import core_signature
from empc.synth.fixed.controller import FixedController


def compact_latency(controller: FixedController, levels: int, passes: int) -> int:
    law, status = (
        -(-controller.depth(root) // levels)
        for root in (controller.law_root, controller.status_root)
    )
    # The law starts in beat 1, and its last row is followed by the shift and the clamp.
    # The status starts in beat 2. `valid` follows in the next cycle.
    return max(2 * (law + len(controller.outputs)) + 3, 2 * status + 2) * passes + 1


class _Step:
    """What a stage knows of the step that it holds."""

    def __init__(self, stage: str) -> None:
        self.tests_plane = Signal(name=f"{stage}_tests_plane")
        self.applies_law = Signal(name=f"{stage}_applies_law")
        self.for_status = Signal(name=f"{stage}_for_status")

    def followed(self, pace: Pace, stage: str) -> "_Step":
        later = _Step(stage)
        pace.load(later.tests_plane, self.tests_plane)
        pace.load(later.applies_law, self.applies_law)
        pace.load(later.for_status, self.for_status)
        return later


class CompactCore(wiring.Component):  # type: ignore[misc]
    """Evaluates `controller` bit for bit, one sample at a time. See `Architecture` for options.

    A result is valid at most `latency` cycles after its sample was accepted, and is held until it
    is taken. `i.ready` is low from a sample's acceptance until then. No output depends on an
    input within a cycle. A reset of one cycle discards the sample in progress.
    """

    def __init__(
        self,
        controller: FixedController,
        *,
        levels: int = 1,
        passes: int = 1,
        multiplier_bits: int | None = None,
        constant_latency: bool = False,
    ) -> None:
        self.controller = controller
        self.latency = compact_latency(controller, levels, passes)
        self._rows = compact_rows(controller, levels)
        self._arithmetic = Arithmetic(controller.input_bits, multiplier_bits, passes)
        self._constant_latency = constant_latency
        super().__init__(core_signature(controller))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        controller, result = self.controller, self.o.payload
        accept = self.i.valid & self.i.ready
        law_done, status_done = self._handshake(m, accept)

        pace = Pace(m, self._arithmetic.passes, restart=accept)
        words, mirrored, out_of_range = admit(pace, controller, list(self.i.payload), accept)
        fetch = _Step("fetch")
        add = fetch.followed(pace, "multiply").followed(pace, "add")
        row, link = self._walk(pace, accept, words, fetch, add)

        with m.If(fetch.for_status & link[-1]):
            pace.load(result.status, status_of(~link, out_of_range, len(controller.outputs)))
            pace.load(status_done, Const(1))

        # Outputs arrive in order, two beats apart: only the last has no other behind it.
        clamp = add.followed(pace, "shift").followed(pace, "clamp")
        word = scale_and_clamp(pace, row.law_total, row.law_shift, mirrored, controller.output_bits)
        held = [
            Signal(signed(controller.output_bits), name=f"output{j}")
            for j in range(len(result.lanes))
        ]
        m.d.comb += [lane.eq(output) for lane, output in zip(result.lanes, held, strict=True)]
        with m.If(clamp.applies_law):
            for output, new in zip(held, [*held[1:], word], strict=True):
                pace.load(output, new)
            pace.load(law_done, ~add.applies_law)
        return m

    def _handshake(self, m: Module, accept: Value) -> tuple[Signal, Signal]:
        """The flags that the law's walk and the status's set when they are done."""
        busy = Signal()
        law_done = Signal()
        status_done = Signal()
        is_due = Const(1)
        if self._constant_latency:
            cycles_left = Signal(range(self.latency))
            is_due = ~cycles_left.any()
            with m.If(accept):
                m.d.sync += cycles_left.eq(self.latency - 1)
            with m.Elif(~is_due):
                m.d.sync += cycles_left.eq(cycles_left - 1)
        m.d.comb += [
            self.digest.eq(self.controller.digest),
            self.i.ready.eq(~busy),
            self.o.valid.eq(law_done & status_done & is_due),
        ]
        with m.If(accept):
            m.d.sync += busy.eq(1)
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += Cat(busy, law_done, status_done).eq(0)
        return law_done, status_done

    def _walk(
        self, pace: Pace, accept: Value, words: list[Signal], fetch: _Step, add: _Step
    ) -> tuple[Evaluated, Value]:
        """The add stage's row and the fetch stage's link."""
        m, rows = pace.m, self._rows
        pointer = Signal(rows.pointer_bits)
        link = pointer[: rows.link_bits].as_signed()
        row = rows.evaluate(pace, self._arithmetic, pointer, words)

        start_law = Signal()
        start_status = Signal()
        pace.load(start_law, Const(0))
        with m.If(accept):
            m.d.sync += start_law.eq(1)
        pace.load(start_status, start_law)
        next_row, rows_left = _next_law_row(
            pace, link, add, start_law, len(self.controller.outputs)
        )

        # The signs come last in the cycle, so they pass the fewest gates.
        law_root, status_root = rows.roots
        fixed = Mux(start_law, law_root, Mux(start_status, status_root, next_row))
        exits = [Mux(add.tests_plane, child, fixed) for child in row.exits]
        below = [add.tests_plane & sign for sign in row.below]
        active = start_law | start_status | add.tests_plane | rows_left
        at_leaf = link[-1]
        m.d.comb += [
            pointer.eq(exit_taken(below, exits)),
            fetch.for_status.eq(start_status | add.tests_plane & add.for_status),
            fetch.tests_plane.eq(active & ~at_leaf),
            fetch.applies_law.eq(active & at_leaf & ~fetch.for_status),
        ]
        return row, link


def _next_law_row(
    pace: Pace, link: Value, add: _Step, start: Value, outputs: int
) -> tuple[Value, Value]:
    """The link to the law row after the one in the add stage, and whether to fetch it."""
    if outputs == 1:
        return Const(-1, len(link)), Const(0)
    output = Signal(range(outputs), name="output_index")
    with pace.m.If(start):
        pace.load(output, Const(0))
    with pace.m.Elif(add.applies_law):
        pace.load(output, output + 1)
    following = pace.delayed(pace.delayed(link, "fetched_link") - 1, "next_law_row", link.shape())
    return following.as_unsigned(), add.applies_law & (output != outputs - 1)
