"""`empc build`."""

import threading
from contextlib import nullcontext
from pathlib import Path

import click

from empc.base.errors import CheckError, blaming
from empc.cli.output import json_option, record, say
from empc.cli.text import printable


@click.command("build")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(path_type=Path),
    required=True,
    metavar="DIR",
    help="The build folder. An earlier build there is replaced; your own files stay.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Build a bank's members on this Dask scheduler's workers, not on local processes.",
)
@json_option
def command(file: Path, folder: Path, scheduler: str | None) -> None:
    """Compile a problem file into gateware and C.

    FILE is the problem, in TOML. DIR receives the controller with its proved error bound.
    With a disturbance table the closed loop is checked too: a robust design that is not proved
    is written all the same, and exits with 1.
    """
    from empc.base.helper import Helper
    from empc.cli.progress import show_progress
    from empc.store.folder import check_destination, write_folder
    from empc.store.sources import prepare_sources
    from empc.synth.kernels.ahead import compiling_ahead
    from empc.synth.kernels.threads import thread_count
    from empc.synth.problem import load_problem

    with blaming(file), show_progress() as progress:
        problem = load_problem(file)
        check_destination(folder)
        prepare = prepare_sources if thread_count() > 1 and threading.active_count() == 1 else None
        with Helper.started(prepare) as helper:
            # Only now, so that the helper works meanwhile.
            from empc.build import compile_problem
            from empc.cli.summary import summary, warnings

            with compiling_ahead() if prepare else nullcontext():
                build = compile_problem(problem, progress, scheduler=scheduler)
            report = write_folder(build, folder, progress, helper)
    record(folder=folder, report=report, warnings=warnings(report))
    say(printable(f"Built {problem.name} in {folder}"), *summary(report))
    for warning in warnings(report):
        click.echo(warning, err=True)
    if build.lacks_its_proof:
        raise CheckError(
            "the closed loop of this robust design is not proved, so do not rely on this build",
            'Set constraints.terminal to "lqr", "low-complexity" or "control-invariant", and give '
            "every step a move of its own.",
            key="disturbance.robust",
            file=str(file),
        )
