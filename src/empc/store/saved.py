"""The saved controller: one file that holds a whole `Build`."""

import math
from dataclasses import replace
from pathlib import Path

from empc.base.errors import InputError
from empc.build import Build
from empc.store.archive import DamagedError, NewerError, read_archive, write_archive
from empc.store.schema import BUILD, FORMAT, MIGRATIONS
from empc.store.structure import check_build
from empc.synth.bank import Bank
from empc.synth.description.mpc import Mpc
from empc.synth.problem import Problem
from empc.synth.problem.no_bound import without_huge_bounds


def save_build(build: Build, path: Path) -> None:
    """Write controller.empc. Equal builds give equal bytes, since no timing is stored."""
    write_archive(path, BUILD, build, FORMAT)


def load_build(path: Path) -> Build:
    """The build in a file of any format so far. Raises `InputError` for a damaged one."""
    try:
        build: Build = read_archive(path, BUILD, MIGRATIONS)
        check_build(build)
    except NewerError as error:
        raise InputError(
            f"saved by a newer empc, in format {error}; this one reads up to format {FORMAT}",
            "Upgrade empc, or run `empc build` again.",
            file=str(path),
        ) from error
    except DamagedError as error:
        raise InputError(
            f"the saved controller is damaged: {error}",
            "Restore it from a copy, or run `empc build` again.",
            file=str(path),
        ) from error
    except InputError as error:  # from the stored problem
        error.file = str(path)
        raise
    return _with_input_stages(replace(build, problem=_as_it_was_built(build.problem)))


def _with_input_stages(build: Build) -> Build:
    """Formats 1 and 2 have none."""
    if build.problem.mpqp or build.controller.input_stage:
        return build
    mpc = Mpc.of(build.members()[0].problem)
    if not (mpc.past_inputs or mpc.integrated):
        return build
    from empc.synth.description.describe import describe
    from empc.synth.rounding.input_stage import with_input_stage

    stage = describe(mpc).input_stage
    designs = [replace(d, controller=with_input_stage(d.controller, stage)) for d in build.designs]
    if bank := build.bank:
        joined = with_input_stage(bank.controller, stage)
        return replace(build, design=Bank(bank.points, tuple(designs), joined))
    return replace(build, design=designs[0])


def _as_it_was_built(problem: Problem) -> Problem:
    """Format 1 has no key `no_bound`, and its controllers take even a huge bound as one."""
    if "no_bound" in problem.model_fields_set:
        return problem
    if without_huge_bounds(problem, problem.no_bound).model_dump() == problem.model_dump():
        return problem
    return problem.model_copy(update={"no_bound": math.inf})
