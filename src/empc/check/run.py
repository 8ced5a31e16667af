"""Runs the checker on a build folder, and keeps what lets anyone run it again."""

import gzip
import json
import shutil
from fnmatch import fnmatchcase
from pathlib import Path

from empc.base.progress import Progress, silent
from empc.build.result import Build
from empc.check import checker
from empc.check.model import model_of
from empc.check.witness import SolvedWitness

Result = tuple[str, str, str]  # as `Checker.results` gives it
FOLDER = "check"
# The keys of report.json that state a claim, or decide whether one is left out.
_CLAIMS = (
    *("parameters", "outputs", "word_bits", "status_band", "input_slack", "bound_at_word"),
    *("shared_witness", "closed_loop", "settling", "schedule"),
)


def write_checker(files: Path) -> None:
    """Put the checker into `files`, which is laid out as a build folder."""
    (files / FOLDER).mkdir(exist_ok=True)
    shutil.copyfile(checker.__file__, files / FOLDER / "check.py")


def run_checker(
    build: Build, folder: Path, hashes: dict[str, str], files: Path, progress: Progress = silent
) -> list[Result]:
    """Check `folder` while the witness is found. The checker, model and witness go to `files`.

    `hashes` are those that the folder's files had when they were written.
    """
    progress("formulating again", 0, None)
    write_checker(files)
    model = model_of(build)
    model["sha256"] = {
        name: own
        for name, own in hashes.items()
        if name in model["files"] or fnmatchcase(name, "firmware/c/empc_*.h")
    }
    results, regions = list[Result](), sum(len(design.partition) for design in build.designs)
    with gzip.open(files / FOLDER / "witness.gz", "wt", 1, "ascii", newline="\n") as lines:
        witness = SolvedWitness(len(build.controller.parameters), lines)

        def report(count: int) -> None:
            progress(
                f"checking that {checker.Checker.CLAIMS[len(results)][0]}",
                count,
                max(regions, count),
            )

        try:
            stated = json.loads((folder / "report.json").read_bytes())
            model["report"] = {key: stated.get(key) for key in _CLAIMS}
            text = json.dumps(model, allow_nan=False)
            (files / FOLDER / "model.json").write_bytes(f"{text}\n".encode())
            running = checker.Checker(folder, json.loads(text), witness)
            running.on_region = report
            for result in running.results():
                results.append(result)
        except checker.DAMAGE as error:
            results.append(("FAIL", "the files can be read", repr(error)))
    return results
