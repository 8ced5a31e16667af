"""Whether and how a controller fits a board. This is quick, runs no tool and needs no extra."""

from dataclasses import asdict, dataclass
from math import ceil

from empc.base.errors import InputError
from empc.boards.fpga.catalog import FPGA_BOARDS, ChipFamily, FpgaBoard
from empc.hdl.architecture import MAX_LEVELS, MAX_PASSES, Architecture, Kind, core_timing
from empc.hdl.parts.tables import MemorySize
from empc.hdl.size import core_size
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.tree import TreeController
from empc.synth.problem.options import Objective

_LABELS = {"luts": "LUTs", "dsps": "DSP blocks", "brams": "RAM blocks"}
# nextpnr routed 46 DSP blocks in minutes, and had not routed 92 after a quarter of an hour.
_ROUTABLE_DSPS = 48
_TABLE_BITS_PER_LUT = 6
_ROUTABLE_SHARE = 0.9  # of the LUTs, where tables are moved into them
# The clock against the family's own figure. Several levels need no multiplexer between planes and
# laws, but spread further over the chip; so does a large pipeline.
_SPEED_BY_LEVELS = {1: 1.0, 2: 1.2, 3: 1.14, 4: 0.72}
_SMALL_PIPELINE_SPEED = 1.6
_LARGE_PIPELINE_SPEED = 1.2
_SMALL_PIPELINE_LUTS = 4000
_STREAMING_SPEED = 1.0  # cautious: with 81 RAM blocks, an ECP5 routes at 1.9


@dataclass(frozen=True)
class Resources:
    luts: int
    dsps: int
    brams: int


_LINK = Resources(luts=700, dsps=0, brams=0)


@dataclass(frozen=True)
class Fit:
    """`needs.dsps` is exact. The other needs and `mhz` are estimates.

    The needs include `around`, which is what the image holds besides the core.
    """

    board: FpgaBoard
    architecture: Architecture
    needs: Resources
    latency_cycles: int
    interval_cycles: int
    mhz: float
    around: Resources = _LINK
    in_logic: tuple[str, ...] = ()  # the tables that the RAM blocks have no room for

    @property
    def has(self) -> Resources:
        chip = self.board.chip
        return Resources(chip.luts, chip.dsps, chip.brams)

    @property
    def load(self) -> float:
        """The share of the scarcest resource that is needed."""
        has = asdict(self.has)
        return float(max(count / has[kind] for kind, count in asdict(self.needs).items()))

    @property
    def fits(self) -> bool:
        return self.load <= 1

    @property
    def shortages(self) -> dict[str, str]:
        """A phrase for each resource that the board has too little of."""
        has = asdict(self.has)
        return {
            kind: f"{count:,} {_LABELS[kind]} where the board has {has[kind]:,}"
            for kind, count in asdict(self.needs).items()
            if count > has[kind]
        }


def fit_board(
    controller: FixedController,
    board: FpgaBoard,
    *,
    kind: Kind = "compact",
    optimize: Objective = "balanced",
    levels: int | None = None,
    passes: int | None = None,
    constant_latency: bool = False,
    around: Resources = _LINK,
) -> Fit:
    """The quickest core that fits, or else the one that comes closest.

    `levels` and `passes` are chosen unless they are given. Only `optimize="latency"` considers
    several levels per step, which store planes more than once.
    """
    family = board.chip.family

    def with_fewest_passes(levels: int) -> Fit:
        for count in [passes] if passes else range(1, MAX_PASSES + 1):
            architecture = Architecture(
                kind=kind,
                levels=levels,
                passes=count,
                multiplier_bits=family.multiplier_bits,
                constant_latency=constant_latency or kind == "pipelined",
            )
            fit = _estimate(controller, board, architecture, around)
            if fit.needs.dsps <= min(fit.has.dsps, _ROUTABLE_DSPS):  # more passes save little else
                break
        return fit

    has_levels = not isinstance(controller, MaxMinController)
    most_levels = MAX_LEVELS if optimize == "latency" and has_levels else 1
    choices = [levels] if levels else range(1, most_levels + 1)
    fits = [with_fewest_passes(count) for count in choices]
    if fitting := [fit for fit in fits if fit.fits]:
        return min(fitting, key=lambda fit: fit.latency_cycles / fit.mhz)
    return min(fits, key=lambda fit: fit.load)


def refusal(controller: FixedController, fit: Fit) -> InputError:
    """The error for a core that does not fit, with the changes that would help."""
    architecture, remedies = fit.architecture, []
    plain = fit_board(controller, fit.board, around=fit.around)
    if plain.fits and plain.architecture != architecture:
        remedies.append(f"take the compact core, with --passes {plain.architecture.passes}")
    if "dsps" in fit.shortages and architecture.passes < MAX_PASSES:
        remedies.append("allow more --passes")
    if "brams" in fit.shortages and isinstance(controller, TreeController) and not controller.paged:
        remedies.append('set precision.optimize = "size" and build again')
    remedies.append("raise precision.tolerance or shorten the horizon and build again")
    larger = [
        board.name
        for board in FPGA_BOARDS.values()
        if board != fit.board and _estimate_on(controller, board, fit).fits
    ]
    if larger:
        remedies.append(f"use another board ({', '.join(larger)})")
    return InputError(
        f"the {architecture.kind} core does not fit {fit.board.name}: "
        f"it needs {', and '.join(fit.shortages.values())}",
        f"You can {'; or '.join(remedies)}.",
    )


def _estimate_on(controller: FixedController, board: FpgaBoard, other: Fit) -> Fit:
    bits = {"multiplier_bits": board.chip.family.multiplier_bits}
    return _estimate(controller, board, other.architecture.model_copy(update=bits), other.around)


def _estimate(
    controller: FixedController, board: FpgaBoard, architecture: Architecture, around: Resources
) -> Fit:
    family = board.chip.family
    cost, timing = core_size(controller, architecture), core_timing(controller, architecture)
    luts, brams, movable = cost.luts + around.luts, around.brams, []
    for memory in cost.memories:
        bits, blocks = memory.rows * memory.bits, _ram_blocks(memory, family)
        if bits < blocks * family.logic_rom_bits:
            luts += memory.read_ports * bits // _TABLE_BITS_PER_LUT
        else:
            brams += blocks * ceil(memory.read_ports / family.ram_read_ports)
            movable += [(bits / blocks, memory.name, blocks, bits)] * bool(memory.name)
    # If the blocks do not suffice, the tables that fill theirs worst may still fit as logic.
    in_logic, freed, more_luts = [], 0, 0
    for _, name, blocks, bits in sorted(movable):
        if brams - freed > board.chip.brams:
            in_logic.append(name)
            freed, more_luts = freed + blocks, more_luts + bits // _TABLE_BITS_PER_LUT
    if brams - freed > board.chip.brams or luts + more_luts > _ROUTABLE_SHARE * board.chip.luts:
        in_logic, freed, more_luts = [], 0, 0
    luts, brams = luts + more_luts, brams - freed
    speed = _SPEED_BY_LEVELS[architecture.levels]
    if architecture.kind == "pipelined":
        is_small = not brams and luts < _SMALL_PIPELINE_LUTS
        speed = _SMALL_PIPELINE_SPEED if is_small else _LARGE_PIPELINE_SPEED
    if isinstance(controller, MaxMinController):
        speed = _STREAMING_SPEED
    needs = Resources(luts, cost.multipliers + around.dsps, brams)
    mhz = family.mhz * speed
    return Fit(
        board, architecture, needs, timing.latency, timing.interval, mhz, around, (*in_logic,)
    )


def _ram_blocks(memory: MemorySize, family: ChipFamily) -> int:
    """A table that is deeper than a block is laid out in slices, side by side."""
    return min(
        ceil(ceil(memory.rows / rows) * memory.bits / bits) for rows, bits in family.ram_shapes
    )
