"""The compiled controller, as a Python user holds it."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal
from zipfile import is_zipfile

import numpy as np
from numpy.typing import ArrayLike

from empc.api import running
from empc.api.built import Built, PathLike
from empc.api.running import Loop, numbers
from empc.base.arrays import Floats, Ints
from empc.base.errors import InputError, InputWarning
from empc.base.lazy import LoadedMethod
from empc.base.progress import Progress, silent
from empc.base.wording import rounded_up
from empc.store.folder import read_folder, write_folder
from empc.store.saved import load_build, save_build
from empc.synth.fixed.words import WordFormat, to_lanes, to_values
from empc.synth.problem import Problem, load_problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from empc.api import checks, gateware, loop_image, microcontrollers, simulation, system
    from empc.sweep import BestFit, Sweep


class Controller(Built):
    """The integer controller and its certificates. `compile` and `load` make one."""

    __call__ = running.call
    sequence = running.sequence
    if TYPE_CHECKING:
        as_system = system.as_system
        simulate = simulation.simulate
        write_runs = simulation.write_runs
        verify = checks.verify
        check = checks.check
        hil = checks.hil
        core = gateware.core
        export = gateware.export
        bitstream = gateware.bitstream
        firmware = microcontrollers.firmware
        flash = microcontrollers.flash
        connect = loop_image.connect
        run = loop_image.run
    else:  # most of these need packages that are slow to import
        as_system = LoadedMethod("api.system", "as_system")
        simulate = LoadedMethod("api.simulation", "simulate")
        write_runs = LoadedMethod("api.simulation", "write_runs")
        verify = LoadedMethod("api.checks", "verify")
        check = LoadedMethod("api.checks", "check")
        hil = LoadedMethod("api.checks", "hil")
        core = LoadedMethod("api.gateware", "core")
        export = LoadedMethod("api.gateware", "export")
        bitstream = LoadedMethod("api.gateware", "bitstream")
        firmware = LoadedMethod("api.microcontrollers", "firmware")
        flash = LoadedMethod("api.microcontrollers", "flash")
        connect = LoadedMethod("api.loop_image", "connect")
        run = LoadedMethod("api.loop_image", "run")

    def __repr__(self) -> str:
        report, loops = self.report, [member.closed_loop for member in self._build.members()]
        names = [", ".join(word.name for word in side) for side in (self.parameters, self.outputs)]
        errors = ", ".join(map(rounded_up, self.error_bound))
        verdicts = "/".join(loop.verdict if loop else "not checked" for loop in loops)
        return (
            f"<Controller {report['name']!r}: {' -> '.join(names)}; {report['regions']:,} regions, "
            f"depth {report['tree']['depth']}, error <= {errors}, closed loop {verdicts}>"
        )

    @property
    def problem(self) -> Problem:
        return self._build.problem

    @property
    def parameters(self) -> tuple[WordFormat, ...]:
        """The name, range and number format of each entry of θ."""
        return self._build.controller.parameters

    @property
    def measurements(self) -> tuple[WordFormat, ...]:
        """What a running controller takes: the parameters, without past outputs and integrals."""
        return self._build.controller.measurements

    @property
    def outputs(self) -> tuple[WordFormat, ...]:
        return self._build.controller.outputs

    @property
    def error_bound(self) -> Floats:
        """For each output, the proved bound on |output − optimum|; see docs/certificates.md.

        The optimum is that at the input word, unless `report["bound_at_word"]` is false.
        """
        return self._build.design.certificate.error_bound.copy()

    @property
    def report(self) -> dict[str, Any]:
        """What report.json holds."""
        from empc.store.report import make_report

        return make_report(self._build)

    def loop(self, on: Literal["fixed", "float"] = "fixed") -> Loop:
        """A new running controller: bit for bit that of the chip, or the exact one."""
        return Loop(self._build, on)

    def save(self, file: PathLike) -> None:
        """Write one file, which `load` reads. An earlier file stays whole if this fails."""
        with TemporaryDirectory(prefix=".empc-", dir=Path(file).parent) as scratch:
            save_build(self._build, draft := Path(scratch, "draft"))
            draft.replace(file)

    def write(self, folder: PathLike, *, progress: Progress = silent) -> None:
        """Write the folder of `empc build`, which becomes this controller's `folder`."""
        write_folder(self._build, Path(folder), progress)
        self.folder = Path(folder).absolute()

    def sweep(self, folder: PathLike, **axes: Any) -> "Sweep":
        """Build and compare variants of the problem, with the keywords of `empc.sweep.sweep`."""
        from empc.sweep import sweep

        return sweep(self.problem, folder, **axes)

    def fit(self, board: str, *, progress: Progress = silent) -> "BestFit":
        """The tightest tolerance that fits a board, or else the best simpler horizon that does."""
        from empc.sweep import best_fit

        return best_fit(self.problem, board, progress)

    def encode(self, theta: ArrayLike) -> Ints:
        """The lanes that a core or the firmware takes for θ."""
        return to_lanes(self.parameters, numbers(theta, self.parameters, "theta"))

    def decode(self, lanes: ArrayLike) -> Floats:
        """The values that output lanes stand for."""
        return to_values(self.outputs, numbers(lanes, self.outputs, "lanes").astype(np.int64))

    def plot_partition(
        self,
        x: str | int = 0,
        y: str | int = 1,
        *,
        at: Mapping[str, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The regions and sets over two parameters. `at` fixes others, by default at rest."""
        from empc.plots.draw import plot_partition  # matplotlib loads slowly

        return plot_partition(self._build, x, y, at, ax)

    def plot_law(
        self,
        x: str | int = 0,
        y: str | int | None = 1,
        *,
        output: str | int = 0,
        at: Mapping[str, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One output where the status is `ok`: a map, or with `y=None` a curve."""
        from empc.plots.draw import plot_law

        return plot_law(self._build, x, y, output, at, ax)


def compile(
    problem: Problem | PathLike, *, scheduler: str | None = None, progress: Progress = silent
) -> Controller:
    """The whole offline flow, for a problem or its file. A bank may use a Dask `scheduler`."""
    from empc.build import compile_problem
    from empc.build.statements import warnings_of

    if not isinstance(problem, Problem | str | os.PathLike):
        cause = f"a {type(problem).__name__} is neither a problem nor a path"
        raise InputError(cause, "Make one with empc.mpc or empc.Problem.")
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    controller = Controller(compile_problem(problem, progress, scheduler=scheduler))
    for warning in warnings_of(controller.report):
        warnings.warn(warning, InputWarning, stacklevel=2)
    return controller


def load(path: PathLike) -> Controller:
    """The controller in a file that `Controller.save` wrote, or in a build folder."""
    if not (path := Path(path)).exists():
        raise InputError("no such file or folder", "Give a saved controller.", file=str(path))
    if path.suffix.lower() == ".toml" and path.is_file() and not is_zipfile(path):
        remedy = "Give it to empc.compile or empc.load_problem."
        raise InputError("this is a problem, not a saved controller", remedy, file=str(path))
    return open_folder(path.absolute()) if path.is_dir() else Controller(load_build(path))


def open_folder(folder: Path) -> Controller:
    """As `load`, for a build folder alone. Messages name it as it is given."""
    return Controller(read_folder(folder), folder)
