"""A controller as one self-contained Verilog file."""

from pathlib import Path

from amaranth import Module, Signal, Value
from amaranth.back import verilog
from jinja2 import Environment, PackageLoader, StrictUndefined

from empc.hdl.compact import CompactCore, latency_cycles
from empc.synth.errors import ToolError
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import LANE_BITS
from empc.synth.names import comment_text, identifier

__all__ = ["latency_cycles", "module_name", "verilog_path", "write_gateware"]


def module_name(controller: FixedController) -> str:
    """The suffix keeps the name clear of Verilog's keywords."""
    return f"{identifier(controller.name)}_core"


def verilog_path(controller: FixedController, folder: Path) -> Path:
    return folder / f"{module_name(controller)}.v"


def write_gateware(controller: FixedController, folder: Path) -> None:
    """Write the compact core into `folder`, which is made if need be."""
    templates = Environment(
        loader=PackageLoader("empc.hdl", "."), undefined=StrictUndefined, trim_blocks=True
    )
    text = templates.get_template("core.v.j2").render(
        module=module_name(controller),
        controller=controller,
        latency=latency_cycles(controller),
        lane_bits=LANE_BITS,
        comment_text=comment_text,
        body=_convert(controller),
    )
    folder.mkdir(parents=True, exist_ok=True)
    verilog_path(controller, folder).write_text(text + "\n", encoding="utf-8", newline="\n")


class _FlatCore(CompactCore):
    """The core with plain ports. A wrapper would put a second module into the user's design."""

    def __init__(self, controller: FixedController) -> None:
        super().__init__(controller)
        self._inputs = _ports(
            in_valid=self.i.valid, in_lanes=self.i.payload, out_ready=self.o.ready
        )
        self._outputs = _ports(
            in_ready=self.i.ready,
            out_valid=self.o.valid,
            out_lanes=self.o.payload.lanes,
            out_status=self.o.payload.status,
            digest=self.digest,
        )
        self.ports = [port for port, _ in self._inputs + self._outputs]

    def elaborate(self, platform: object) -> Module:
        m = super().elaborate(platform)
        m.d.comb += [member.eq(port) for port, member in self._inputs]
        m.d.comb += [port.eq(member) for port, member in self._outputs]
        return m


def _ports(**members: Value) -> list[tuple[Signal, Value]]:
    values = {name: Value.cast(member) for name, member in members.items()}
    return [(Signal(len(value), name=name), value) for name, value in values.items()]


def _convert(controller: FixedController) -> str:
    core, name = _FlatCore(controller), module_name(controller)
    try:
        text: str = verilog.convert(
            core, name, ports=core.ports, emit_src=False, strip_internal_attrs=True
        )
    except verilog.YosysError as error:
        remedy = "Reinstall it: pip install --force-reinstall 'amaranth[builtin-yosys]'"
        raise ToolError(f"Yosys could not write the Verilog: {error}", remedy) from error
    # Yosys's banner holds paths of the machine on which it was compiled.
    return text[text.index(f"module {name}") :]
