"""The exported core's name and ports, an instance of it, and conversion to Verilog."""

from collections.abc import Sequence
from typing import Any

from amaranth import ClockSignal, Elaboratable, Fragment, Instance, ResetSignal, Signal, Value
from amaranth.back import rtlil, verilog
from amaranth.hdl._ast import SignalDict
from amaranth.hdl._ir import build_netlist
from amaranth.lib import wiring

from empc.base.errors import ToolError
from empc.base.tools import scratch_folder
from empc.hdl.architecture import DEFAULT, Architecture, core_timing
from empc.hdl.names import module_name
from empc.hdl.ports import core_signature
from empc.hdl.wasm import address_space_is_tight, run_unreserved
from empc.hdl.yosys import EXPORTER, has_own_yosys, run_pruned
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController

__all__ = ["VerilogCore", "instance_of", "module_name", "to_verilog", "verilog_ports"]

_REINSTALL = "Reinstall it: pip install --force-reinstall 'amaranth[builtin-yosys]'"
_INTERNAL_ATTRIBUTES = ("generator", "top", "src", "amaranth.hierarchy", "amaranth.decoding")


def verilog_ports(core: wiring.Component) -> tuple[dict[str, Value], dict[str, Value]]:
    """The members of `core` that its Verilog's inputs and outputs stand for, clock aside."""
    inputs = {"in_valid": core.i.valid, "in_lanes": core.i.payload, "out_ready": core.o.ready}
    outputs = {
        "in_ready": core.i.ready,
        "out_valid": core.o.valid,
        "out_lanes": core.o.payload.lanes,
        "out_status": core.o.payload.status,
        "digest": core.digest,
    }
    return (
        {name: Value.cast(member) for name, member in inputs.items()},
        {name: Value.cast(member) for name, member in outputs.items()},
    )


class VerilogCore(wiring.Component):  # type: ignore[misc]
    """An instance of the module that `write_gateware` writes, with the members of a core."""

    def __init__(self, controller: FixedController, architecture: Architecture = DEFAULT) -> None:
        self._module = module_name(controller)
        timing = core_timing(controller, architecture)
        self.latency, self.ready_every = timing.latency, timing.ready_every
        self.multiplier_bits = architecture.multiplier_bits
        # A bound for every architecture of this form, since a wrapper serves them all.
        self.most_samples = 1 if isinstance(controller, MaxMinController) else self.latency
        super().__init__(core_signature(controller))

    def elaborate(self, platform: object) -> Instance:
        return instance_of(self._module, *verilog_ports(self))


def instance_of(module: str, inputs: dict[str, Value], outputs: dict[str, Value]) -> Instance:
    return Instance(
        module,
        *(("i", *port) for port in inputs.items()),
        *(("o", *port) for port in outputs.items()),
        i_clk=ClockSignal(),
        i_rst=ResetSignal(),
    )


def to_verilog(design: Elaboratable, name: str, ports: Sequence[Signal]) -> str:
    """The design as the module `name`, in the same text on every machine."""
    text = _convert(_as_rtlil(design, name, ports))
    # Yosys's banner holds paths of the machine on which it was compiled.
    return text[text.index("\nmodule ") + 1 :]


def _as_rtlil(design: Elaboratable, name: str, ports: Sequence[Signal]) -> str:
    """What `rtlil.convert` gives."""
    netlist = build_netlist(Fragment.get(design, None), ports=ports, name=name)
    text, empty = rtlil.Design(emit_src=False), rtlil.EmptyModuleChecker(netlist)
    for number, module in enumerate(netlist.modules):
        if not empty.is_empty(number):
            own = text.module(".".join(module.name), src_loc=module.src_loc)
            if number == 0:
                own.attribute("top", 1)
            _Emitter(own, netlist, module, SignalDict(), empty_checker=empty).emit()
    return str(text)


class _Emitter(rtlil.ModuleEmitter):  # type: ignore[misc]
    def emit_memory(self, number: int, memory: Any) -> None:
        """Amaranth's own makes several objects of each bit, which takes most of its time."""
        width, rows = memory.width, reversed(memory.init)
        if not width * memory.depth:
            super().emit_memory(number, memory)
            return
        bits = "".join(f"{row % 2**width:0{width}b}" for row in rows)
        self.builder.cell(
            "$meminit_v2",
            ports={"ADDR": "{  }", "DATA": f"{len(bits)}'{bits}", "EN": f"{width}'{'1' * width}"},
            parameters={
                "MEMID": self.memories[number].memid,
                **{"ABITS": 0, "WIDTH": width, "WORDS": memory.depth, "PRIORITY": 0},
            },
            src_loc=memory.src_loc,
        )


def _convert(source: str) -> str:
    """Gives the text of Amaranth's `verilog.convert`, which has only one way to start Yosys."""
    removals = " ".join(f"-remove {attribute}" for attribute in _INTERNAL_ATTRIBUTES)
    steps = [
        *("read_rtlil design.il", "proc -nomux -norom", "memory_collect"),
        *(f"attrmap {removals}", f"attrmap -modattr {removals}"),
        "write_verilog -norename design.v",
    ]
    arguments = ["-q", "-p", "; ".join(steps)]
    with scratch_folder() as work:
        (work / "design.il").write_text(source, encoding="utf-8")
        if address_space_is_tight():
            run_unreserved(EXPORTER, arguments, work, _REINSTALL)
        elif has_own_yosys() or not run_pruned(EXPORTER, arguments, work):
            return _convert_by_amaranth(source)
        return (work / "design.v").read_text("utf-8")


def _convert_by_amaranth(source: str) -> str:
    try:
        return str(verilog._convert_rtlil_text(source, strip_internal_attrs=True))
    except verilog.YosysError as error:
        # What Yosys's launcher prints may be a whole traceback.
        lines = [line for line in str(error).splitlines() if "error" in line.lower()]
        cause = "\n".join(lines[-2:]) or str(error)
        raise ToolError(f"Yosys could not write the Verilog: {cause}", _REINSTALL) from error
