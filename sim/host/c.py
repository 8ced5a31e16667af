"""Compiles the C files of a build with this machine's compiler, and runs them."""

from collections.abc import Sequence
from pathlib import Path

from empc.base.arrays import Ints
from empc.base.errors import ToolError
from empc.base.tools import command_in, find_tool, how_to_install, run_tool, scratch_folder
from empc.firmware.c.binding import REBUILD, binding_flags, c_source
from empc.sim.host.batch import run_batch
from empc.synth.fixed.controller import FixedController

C_MAIN = Path(__file__).with_name("c_main.c")


def run_c(
    controller: FixedController,
    folder: Path,
    lanes: Ints,
    *,
    flags: Sequence[str] = ("-O2", "-DEMPC_PORTABLE"),
    main: Path = C_MAIN,
) -> tuple[Ints, Ints]:
    """`controller.evaluate_lanes(lanes)`, as computed by the C files in `folder`.

    By default that is their portable path, whose tables every processor uses. Another `main`
    program may read other rows.
    """
    inputs = [*binding_flags(controller, folder), str(c_source(controller, folder)), str(main)]
    with scratch_folder() as scratch:
        program = scratch / "run.exe"
        run_tool([*host_compiler(), "-std=c99", *flags, *inputs, "-o", program], remedy=REBUILD)
        try:
            return run_batch([program], controller, lanes, folder=folder, remedy=REBUILD)
        except ToolError as error:
            error.remedy = "Set CC to a native compiler, and TMPDIR to where programs may run"
            raise


def host_compiler() -> list[str]:
    remedy = f"Install a C compiler ({how_to_install('gcc')}), or name one in the variable CC"
    chosen = command_in("CC")
    candidates = chosen[:1] or ["cc", "gcc", "clang"]
    return [str(find_tool(*candidates, remedy=remedy)), *chosen[1:]]
