"""What the C and the MicroPython writer share: names, and filling in templates."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from jinja2 import FunctionLoader

from empc.base.arrays import Ints
from empc.base.names import comment_text, unique_identifiers
from empc.base.templates import template_environment
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.words import WordFormat


@dataclass(frozen=True)
class _Signal:
    macro: str
    format: WordFormat


def c_prefix(controller: FixedController) -> str:
    """What the controller's functions start with, and in capitals its macros."""
    return unique_identifiers([controller.name], taken=["empc"])[0]


def c_stem(controller: FixedController) -> str:
    """The name of the controller's files. Its suffix keeps "math" from hiding a system header."""
    return f"{c_prefix(controller)}_mpc"


def packed_entries(controller: MaxMinController) -> Ints:
    """Each entry as one number, with its ending in the two lowest bits."""
    return controller.entries[:, 0] << 2 | controller.entries[:, 1]


def names_context(controller: FixedController) -> dict[str, object]:
    """The names and stages that every template uses."""
    n, formats = len(controller.parameters), controller.parameters + controller.outputs
    known = {word.name for word in formats}
    formats += tuple(word for word in controller.measurements if word.name not in known)
    names = unique_identifiers((word.name for word in formats), prefixed=True)
    every = [_Signal(name.upper(), word) for name, word in zip(names, formats, strict=True)]
    macros = {signal.format.name: signal.macro for signal in reversed(every)}

    def signals(words: tuple[WordFormat, ...]) -> list[_Signal]:
        return [_Signal(macros[word.name], word) for word in words]

    return {
        "controller": controller,
        "max_min": isinstance(controller, MaxMinController),
        "prefix": c_prefix(controller),
        "stem": c_stem(controller),
        "parameters": every[:n],
        "outputs": every[n : n + len(controller.outputs)],
        "measurements": signals(controller.measurements),
        "actuators": signals(controller.actuators),
        "stage": controller.input_stage,
        "kept": controller.kept,
    }


def write_files(sources: Mapping[str, Path], context: Mapping[str, object], folder: Path) -> None:
    """Write each source under its name in `folder`: a .jinja file filled in, others as they are."""
    loader = FunctionLoader(lambda path: Path(path).read_text("ascii"))
    environment = template_environment(loader=loader, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["comment"] = comment_text
    for name, source in sources.items():
        text = source.read_text("ascii")
        if source.suffix == ".jinja":
            text = environment.get_template(str(source)).render(context)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
