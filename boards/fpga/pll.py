"""Each family's PLL: the dividers for a frequency, and the primitive that takes them."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from amaranth import Instance, Module, Signal, Value

from empc.base.errors import InputError
from empc.boards.fpga.catalog import ChipFamily


@dataclass(frozen=True)
class Pll:
    """source / `divide` is compared with the feedback, and `multiply` times that is the VCO."""

    source_mhz: Fraction
    divide: int
    multiply: int
    output_divide: int

    @property
    def mhz(self) -> float:
        return float(self.source_mhz * self.multiply / (self.divide * self.output_divide))


@dataclass(frozen=True)
class _Limits:
    """From the data sheets. Frequencies are (least, most) in MHz."""

    compared: tuple[float, float]
    vco: tuple[float, float]
    divides: range
    multiplies: range
    output_divides: tuple[int, ...]


_GOWIN_OUTPUT_DIVIDES = (2, 4, 8, 16, 32, 48, 64, 80, 96, 112, 128)
_GOWIN_MOST_FEEDBACK = 64
# The iCE40's PLL gives no less than 16 MHz. For clocks below that, a register halves its output.
_ICE40_HALVED = 64
_LIMITS = {
    "ice40": _Limits(
        (10, 133), (533, 1066), range(1, 17), range(1, 129), (4, 8, 16, 32, _ICE40_HALVED)
    ),
    "ecp5": _Limits((10, 400), (400, 800), range(1, 129), range(2, 129), tuple(range(2, 129))),
    "gowin": _Limits((3, 400), (400, 1200), range(1, 65), range(2, 401), _GOWIN_OUTPUT_DIVIDES),
    "xc7": _Limits((19, 450), (800, 1600), range(1, 57), range(2, 65), tuple(range(2, 129))),
}
_ICE40_FILTER_EDGES_MHZ = (17, 26, 44, 66, 101)


def all_plls(family: ChipFamily, source_mhz: Fraction) -> list[Pll]:
    limits, found = _LIMITS[family.name], []
    for divide in limits.divides:
        compared = source_mhz / divide
        if not limits.compared[0] <= compared <= limits.compared[1]:
            continue
        multiplies = [
            count
            for count in limits.multiplies
            if limits.vco[0] <= compared * count <= limits.vco[1]
        ]
        for multiply, output_divide in product(multiplies, limits.output_divides):
            # Gowin's feedback is taken behind the output divider.
            feedback, remainder = divmod(multiply, output_divide)
            if family.name != "gowin" or (not remainder and feedback <= _GOWIN_MOST_FEEDBACK):
                found.append(Pll(source_mhz, divide, multiply, output_divide))
    if family.name == "ice40":  # the oscillator itself serves a design that is slower still
        return [pll for pll in found if pll.output_divide < _ICE40_HALVED or pll.mhz > source_mhz]
    return found


def choose_pll(family: ChipFamily, source_mhz: Fraction, most_mhz: float) -> Pll | None:
    """The PLL with the highest frequency up to `most_mhz`; None if the source itself is higher."""
    found = all_plls(family, source_mhz)
    best = max((pll for pll in found if pll.mhz <= most_mhz), key=lambda pll: pll.mhz, default=None)
    if source_mhz <= most_mhz and (best is None or best.mhz < source_mhz):
        return None
    if best is None:
        least = min([float(source_mhz), *(pll.mhz for pll in found)])
        raise InputError(
            f"the board cannot make a clock as slow as {most_mhz:.4g} MHz",
            f"Its slowest is {least:.4g} MHz.",
        )
    return best


def add_pll(m: Module, family: ChipFamily, pll: Pll, source: Value) -> tuple[Signal, Signal]:
    """The clock and the lock flag. On the iCE40, `source` may be the PLL's own pad."""
    clock, locked = Signal(name="clock"), Signal(name="locked")
    builders = {"ice40": _ice40, "ecp5": _ecp5, "gowin": _gowin, "xc7": _xc7}
    builders[family.name](m, pll, source, clock, locked)
    return clock, locked


def _ice40(m: Module, pll: Pll, source: Value, clock: Signal, locked: Signal) -> None:
    compared, is_pad = pll.source_mhz / pll.divide, not isinstance(source, Value)
    output, divide = clock, pll.output_divide
    if divide == _ICE40_HALVED:
        output, half, divide = Signal(name="twice"), Signal(name="half"), divide // 2
        m.submodules.halver = Instance("SB_DFF", i_C=output, i_D=~half, o_Q=half)
        m.submodules.clock_buffer = Instance(
            "SB_GB", i_USER_SIGNAL_TO_GLOBAL_BUFFER=half, o_GLOBAL_BUFFER_OUTPUT=clock
        )
    m.submodules.pll = Instance(
        "SB_PLL40_PAD" if is_pad else "SB_PLL40_CORE",
        ("i", "PACKAGEPIN" if is_pad else "REFERENCECLK", source),
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=pll.divide - 1,
        p_DIVF=pll.multiply - 1,
        p_DIVQ=divide.bit_length() - 1,
        p_FILTER_RANGE=1 + sum(compared >= edge for edge in _ICE40_FILTER_EDGES_MHZ),
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=output,
        o_LOCK=locked,
    )


def _ecp5(m: Module, pll: Pll, source: Value, clock: Signal, locked: Signal) -> None:
    # The first output only closes the loop, which leaves the second one's divider free.
    feedback = Signal()
    m.submodules.pll = Instance(
        "EHXPLLL",
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_FEEDBK_PATH="CLKOP",
        p_CLKI_DIV=pll.divide,
        p_CLKFB_DIV=1,
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOP_DIV=pll.multiply,
        p_CLKOP_CPHASE=pll.multiply - 1,
        p_CLKOS_ENABLE="ENABLED",
        p_CLKOS_DIV=pll.output_divide,
        p_CLKOS_CPHASE=pll.output_divide - 1,
        i_CLKI=source,
        i_CLKFB=feedback,
        i_RST=0,
        i_STDBY=0,
        o_CLKOP=feedback,
        o_CLKOS=clock,
        o_LOCK=locked,
    )


def _gowin(m: Module, pll: Pll, source: Value, clock: Signal, locked: Signal) -> None:
    m.submodules.pll = Instance(
        "rPLL",
        p_DEVICE="GW1NR-9C",
        p_FCLKIN=f"{float(pll.source_mhz):g}",
        p_IDIV_SEL=pll.divide - 1,
        p_FBDIV_SEL=pll.multiply // pll.output_divide - 1,
        p_ODIV_SEL=pll.output_divide,
        i_CLKIN=source,
        i_CLKFB=0,
        i_RESET=0,
        i_RESET_P=0,
        o_CLKOUT=clock,
        o_LOCK=locked,
    )


def _xc7(m: Module, pll: Pll, source: Value, clock: Signal, locked: Signal) -> None:
    feedback, unbuffered = Signal(), Signal()
    m.submodules.pll = Instance(
        "PLLE2_BASE",
        p_CLKIN1_PERIOD=float(1000 / pll.source_mhz),
        p_DIVCLK_DIVIDE=pll.divide,
        p_CLKFBOUT_MULT=pll.multiply,
        p_CLKOUT0_DIVIDE=pll.output_divide,
        i_CLKIN1=source,
        i_CLKFBIN=feedback,
        i_RST=0,
        i_PWRDWN=0,
        o_CLKFBOUT=feedback,
        o_CLKOUT0=unbuffered,
        o_LOCKED=locked,
    )
    m.submodules.clock_buffer = Instance("BUFG", i_I=unbuffered, o_O=clock)
