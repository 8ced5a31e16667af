"""The compact core: one sample at a time, on multipliers that both trees share.

A *step* evaluates a law's row, or the planes of one or more tree levels. Its three stages last a
beat each, which is one cycle unless the multipliers take several passes:

    fetch     address the row, and the node's links
    multiply  form the products
    add       sum the products; the signs pick a child, whose fetch is this same beat

So a step takes two beats. A walk uses each stage every other beat: the status tree's walk runs in
the gaps of the law tree's. It starts with the fallback's rows, if there are any. An output stage
takes one more beat at the end, to choose between law and fallback and to limit the rate.

A *hasty* core saves two beats. It fetches the root while it is idle and mirrors the words as it
accepts them, and it shifts and clamps in one beat. Its long steps leave time for that.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring

from empc.hdl.parts.groups import exit_taken
from empc.hdl.parts.handshake import one_at_a_time
from empc.hdl.parts.pace import Pace
from empc.hdl.parts.products import Arithmetic
from empc.hdl.parts.rows import Evaluated, compact_rows
from empc.hdl.parts.stage import fallback_entry, limited, rate_windows
from empc.hdl.parts.words import admit, admit_at_once, scale_and_clamp, status_of
from empc.hdl.ports import core_signature
from empc.synth.fixed.tree import TreeController


def _is_hasty(controller: TreeController, levels: int, passes: int) -> bool:
    return min(levels, controller.max_depth) > 1 and passes == 1 and not controller.has_output_stage


def compact_latency(controller: TreeController, levels: int, passes: int) -> int:
    """The worst case, in clock cycles."""
    law, status = (
        -(-controller.depth(root) // levels)
        for root in (controller.law_root, controller.status_root)
    )
    outputs = len(controller.outputs)
    if _is_hasty(controller, levels, passes):
        return 2 * max(law + outputs, status) + 2
    if controller.fallback:  # its last row is still being shifted and clamped for one step
        status = outputs + max(status, 1)
    # The law starts in beat 1, and its last row is followed by the shift and the clamp.
    # The status starts in beat 2. `valid` follows in the next cycle.
    return (max(2 * (law + outputs) + 3, 2 * status + 2) + controller.has_output_stage) * passes + 1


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
        controller: TreeController,
        *,
        levels: int = 1,
        passes: int = 1,
        multiplier_bits: int | None = None,
        constant_latency: bool = False,
    ) -> None:
        self.controller = controller
        self.latency = compact_latency(controller, levels, passes)
        self.multiplier_bits = multiplier_bits
        self._rows = compact_rows(controller, levels)
        self._arithmetic = Arithmetic(controller.input_bits, multiplier_bits, passes)
        self._constant_latency = constant_latency
        self._is_hasty = _is_hasty(controller, levels, passes)
        super().__init__(core_signature(controller))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        controller, result = self.controller, self.o.payload
        accept = self.i.valid & self.i.ready
        done = {part: Signal(name=f"{part}_done") for part in self._parts()}
        one_at_a_time(m, self, accept, list(done.values()), self._constant_latency)

        pace = Pace(m, self._arithmetic.passes, restart=accept)
        if self._is_hasty:
            words, mirrored, out_of_range = admit_at_once(m, controller, [*self.i.payload], accept)
        else:
            words, mirrored, out_of_range = admit(pace, controller, [*self.i.payload], accept)
        fetch = _Step("fetch")
        multiply = fetch.followed(pace, "multiply")
        add = multiply.followed(pace, "add")
        row, link = self._walk(pace, accept, words, mirrored, fetch, add)

        at_status_leaf = fetch.for_status & link[-1]
        with m.If(at_status_leaf & ~fetch.applies_law if controller.fallback else at_status_leaf):
            pace.load(result.status, status_of(~link, out_of_range, len(controller.outputs)))
            pace.load(done["status"], Const(1))

        # Outputs arrive in order, two beats apart: only the last has no other behind it.
        clamp, behind, beats = add.followed(pace, "shift"), multiply, 1
        if not self._is_hasty:
            clamp, behind, beats = clamp.followed(pace, "clamp"), add, 2
        bits = controller.output_bits
        word = scale_and_clamp(pace, row.law_total, row.law_shift, mirrored, bits, beats)

        def collected(name: str, arrives: Value, is_done: Signal) -> list[Signal]:
            held = self._output_registers(name)
            with m.If(arrives):
                for output, new in zip(held, [*held[1:], word], strict=True):
                    pace.load(output, new)
                pace.load(is_done, ~behind.applies_law)
            return held

        if controller.fallback:
            law = collected("output", clamp.applies_law & ~clamp.for_status, done["law"])
            spare = collected("fallback", clamp.applies_law & clamp.for_status, done["fallback"])
            outputs = [Mux(result.status.any(), *pair) for pair in zip(spare, law, strict=True)]
        else:
            outputs = collected("output", clamp.applies_law, done["law"])
        if controller.has_output_stage:
            # The words stand still until the result is taken, and no law is quicker than a window.
            windows = rate_windows(pace, controller, words, mirrored)
            unlimited, outputs = outputs, self._output_registers("limited")
            *walks_done, stage_done = done.values()
            with m.If(Cat(walks_done).all() & ~stage_done):
                for output, value, window in zip(outputs, unlimited, windows, strict=True):
                    pace.load(output, limited(value, window))
                pace.load(stage_done, Const(1))
        m.d.comb += [lane.eq(output) for lane, output in zip(result.lanes, outputs, strict=True)]
        return m

    def _parts(self) -> list[str]:
        """What must be done before a result is valid. The stage waits for the others."""
        parts = ["law", "status"] + ["fallback"] * bool(self.controller.fallback)
        return parts + ["stage"] * self.controller.has_output_stage

    def _output_registers(self, name: str) -> list[Signal]:
        shape, count = signed(self.controller.output_bits), len(self.controller.outputs)
        return [Signal(shape, name=f"{name}{j}") for j in range(count)]

    def _walk(
        self,
        pace: Pace,
        accept: Value,
        words: list[Signal],
        mirrored: Value,
        fetch: _Step,
        add: _Step,
    ) -> tuple[Evaluated, Value]:
        """The add stage's row and the fetch stage's link."""
        m, rows, controller = pace.m, self._rows, self.controller
        pointer = Signal(rows.pointer_bits)
        link = pointer[: rows.link_bits].as_signed()
        row = rows.evaluate(pace, self._arithmetic, pointer, words)

        start_law = Signal()
        start_status = Signal()
        if self._is_hasty:
            m.d.comb += start_law.eq(accept)
        else:
            pace.load(start_law, Const(0))
            with m.If(accept):
                m.d.sync += start_law.eq(1)
        pace.load(start_status, start_law)
        next_row, rows_left = _next_law_row(pace, link, add, start_law, controller)

        law_root, status_start = rows.roots
        goes_on, takes_rows, resumes = add.tests_plane, ~fetch.for_status, rows_left
        if controller.fallback:
            entry = fallback_entry(controller, controller.fallback, words, mirrored, rows.law_links)
            after_fallback = add.applies_law & add.for_status & ~rows_left
            next_row = Mux(after_fallback, rows.roots[1], next_row)
            status_start = pace.delayed(entry, "fallback_link")
            goes_on |= add.applies_law
            takes_rows |= start_status | rows_left
            resumes |= after_fallback

        # The signs come last in the cycle, so they pass the fewest gates.
        at_root = self.i.ready if self._is_hasty else start_law
        fixed = Mux(at_root, law_root, Mux(start_status, status_start, next_row))
        exits = [Mux(add.tests_plane, child, fixed) for child in row.exits]
        below = [add.tests_plane & sign for sign in row.below]
        active = start_law | start_status | add.tests_plane | resumes
        at_leaf = link[-1]
        m.d.comb += [
            pointer.eq(exit_taken(below, exits)),
            fetch.for_status.eq(start_status | goes_on & add.for_status),
            fetch.tests_plane.eq(active & ~at_leaf),
            fetch.applies_law.eq(active & at_leaf & takes_rows),
        ]
        return row, link


def _next_law_row(
    pace: Pace, link: Value, add: _Step, start: Value, controller: TreeController
) -> tuple[Value, Value]:
    """The link to the law row after the one in the add stage, and whether to fetch it."""
    outputs = len(controller.outputs)
    if outputs == 1:
        return Const(-1, len(link)), Const(0)

    def counted(name: str, counts: Value) -> Signal:
        index = Signal(range(outputs), name=name)
        with pace.m.If(start):
            pace.load(index, Const(0))
        with pace.m.Elif(counts):
            pace.load(index, index + 1)
        return index

    if controller.fallback:
        of_fallback = counted("fallback_index", add.applies_law & add.for_status)
        of_law = counted("output_index", add.applies_law & ~add.for_status)
        output = Mux(add.for_status, of_fallback, of_law)
    else:
        output = counted("output_index", add.applies_law)
    following = pace.delayed(pace.delayed(link, "fetched_link") - 1, "next_law_row", link.shape())
    return following.as_unsigned(), add.applies_law & (output != outputs - 1)
