"""`empc verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from empc.cli.text import printable
from empc.synth.errors import CheckError

if TYPE_CHECKING:
    from empc.sim.targets import Simulator, Target

_BACK_ENDS = ("c", "rtl")
_AUDITED_LEAVES = 50


def _leaf_count(text: str) -> int | Literal["all"]:
    if text.lower() == "all":
        return "all"
    if not text.isdecimal() or int(text) == 0:
        raise click.BadParameter(f"{text!r} is neither a positive whole number nor 'all'.")
    return int(text)


@click.command("verify")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--on",
    "targets",
    type=click.Choice(_BACK_ENDS, case_sensitive=False),
    multiple=True,
    default=_BACK_ENDS,
    help="A back end to check. May be repeated.",
)
@click.option(
    "--simulator",
    type=click.Choice(["verilator", "icarus"], case_sensitive=False),
    default="verilator",
    help="What runs the Verilog.",
)
@click.option(
    "--samples",
    type=click.IntRange(min=0),
    default=4000,
    help="Random feasible points, on top of the vectors that the trees call for.",
)
@click.option(
    "--exact",
    is_flag=True,
    help=f"Audit the certificate in rational arithmetic, on {_AUDITED_LEAVES} leaves per tree.",
)
@click.option(
    "--exact-leaves",
    type=_leaf_count,
    metavar="N|all",
    help="As --exact, on this many random leaves per tree, or on all.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="For the random choices.")
def command(
    folder: Path,
    targets: "tuple[Target, ...]",
    simulator: "Simulator",
    samples: int,
    exact: bool,
    exact_leaves: int | Literal["all"] | None,
    seed: int,
) -> None:
    """Check a build's gateware, C and error bound.

    The Verilog and the C in DIR must equal the bit-exact model, and that must lie within the
    proved bound of an online QP solution.
    """
    from empc.cli.progress import show_progress
    from empc.sim.verify import verify
    from empc.store.folder import read_folder

    design = read_folder(folder).design
    with show_progress() as progress:
        verification = verify(
            design,
            folder,
            targets=targets,
            simulator=simulator,
            samples=samples,
            exact_leaves=exact_leaves or (_AUDITED_LEAVES if exact else 0),
            seed=seed,
            progress=progress,
        )
    checks = verification.checks
    for check in checks:
        verdict = click.style("pass", "green") if check.passed else click.style("FAIL", "red")
        click.echo(f"{verdict}  {printable(f'{check.name}: {check.detail}')}")
    click.echo("\n  ".join(["Coverage:", *verification.coverage.lines()]))
    if failed := sum(not check.passed for check in checks):
        raise CheckError(
            f"{failed} of {len(checks)} checks failed",
            "Do not use this controller. If its files were changed, run `empc build` again.",
            file=str(folder),
        )
    click.echo(printable(f"{design.controller.name}: all {len(checks)} checks passed"))
