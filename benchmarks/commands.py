"""Times whole commands beside those of the first release, which comes from `git archive`.

    python -m benchmarks.commands [--all] [--demo]

Both run on the same packages and problem files, with their Python byte-compiled, each with a cache
folder of its own that starts empty. `--all` adds every example of the release. `--demo` times a
fresh `make demo` of the last commit instead, with an empty cache for pip too; that takes a quarter
of an hour, and leaves out whichever system packages this machine already has.
"""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.paths import ROOT

RELEASE = "4e3caac"
DESIGN, SMALL = "lane_keeping_published", "double_integrator"
_POINTS, _ROUNDS = 4, 3
_FOLDERS = ("src/empc", "synth", "hdl", "firmware", "boards", "sim")
_CACHES = ("NUMBA_CACHE_DIR", "YOWASP_CACHE_DIR", "MPLCONFIGDIR", "PIP_CACHE_DIR")


@dataclass(frozen=True)
class Seconds:
    wall: float
    cpu: float  # of the command and of all that it started


@dataclass(frozen=True)
class Pair:
    label: str
    ours: Seconds
    release: Seconds

    @property
    def wall_ratio(self) -> float:
        return self.release.wall / self.ours.wall

    @property
    def cpu_ratio(self) -> float:
        return self.release.cpu / self.ours.cpu


@dataclass(frozen=True)
class Commands:
    """`builds` and `evals` are by problem, with full caches."""

    first_build: Pair
    builds: dict[str, Pair]
    evals: dict[str, Pair]


class Side:
    """One version's sources, with a folder for its caches and its builds."""

    def __init__(self, sources: Path, home: Path) -> None:
        home.mkdir()
        self.sources, self.home = sources, home
        self._environment = {k: v for k, v in os.environ.items() if k not in _CACHES}
        self._environment["XDG_CACHE_HOME"] = str(home / "cache")

    def empc(self, *arguments: str | Path) -> Seconds:
        command = [sys.executable, "-m", "empc", *arguments]
        return self.run(command, self.home, str(self.sources / "src"))

    def run(self, command: Sequence[str | Path], folder: Path, python_path: str = "") -> Seconds:
        environment = self._environment | {"PYTHONPATH": python_path}
        start, before = time.perf_counter(), os.times()
        result = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True
        )
        wall, after = time.perf_counter() - start, os.times()
        if result.returncode:
            raise RuntimeError(f"{command} failed:\n{result.stdout}{result.stderr}")
        return Seconds(wall, sum(after[2:4]) - sum(before[2:4]))


def measure(*, every_example: bool) -> Commands:
    with TemporaryDirectory() as name:
        scratch = Path(name)
        release = _unpacked(RELEASE, scratch / "release")
        sides = Side(ROOT, scratch / "ours"), Side(release, scratch / "theirs")
        for side in sides:
            for folder in _FOLDERS:
                compileall.compile_dir(side.sources / folder, quiet=2)

        def build(problem: str) -> list[str | Path]:
            return ["build", release / "examples" / f"{problem}.toml", "-o", problem]

        first = _shown(Pair(f"first build, {DESIGN}", *(s.empc(*build(DESIGN)) for s in sides)))
        others = sorted(path.stem for path in (release / "examples").glob("*.toml"))
        builds, evals = {}, {}
        for problem in dict.fromkeys([DESIGN, SMALL, *others * every_example]):
            rounds = _ROUNDS if problem in (DESIGN, SMALL) else 1
            builds[problem] = _warm(f"build, {problem}", sides, build(problem), rounds)
            points = _points(sides[0].home / problem, scratch / "points.csv")
            evals[problem] = _warm(f"eval, {problem}", sides, ["eval", problem, points], _ROUNDS)
    return Commands(first, builds, evals)


def measure_demo() -> Pair:
    with TemporaryDirectory() as name:
        seconds = []
        for commit in ("HEAD", RELEASE):
            sources = _unpacked(commit, Path(name, commit))
            seconds.append(
                Side(sources, Path(name, f"{commit}-home")).run(["make", "demo"], sources)
            )
    return _shown(Pair("a fresh `make demo`", *seconds))


def _warm(label: str, sides: Sequence[Side], command: list[str | Path], rounds: int) -> Pair:
    """The medians of runs by turns. A single one follows a run that fills the caches."""
    if rounds == 1:
        for side in sides:
            side.empc(*command)
    runs = [[side.empc(*command) for side in sides] for _ in range(rounds)]
    medians = (
        Seconds(statistics.median(s.wall for s in own), statistics.median(s.cpu for s in own))
        for own in zip(*runs, strict=True)
    )
    return _shown(Pair(label, *medians))


def _points(folder: Path, path: Path) -> Path:
    """On the diagonal of the parameters' ranges."""
    words = json.loads((folder / "report.json").read_text())["parameters"]
    shares = [(k + 1) / (_POINTS + 1) for k in range(_POINTS)]
    rows = ([w["min"] + share * (w["max"] - w["min"]) for w in words] for share in shares)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def _unpacked(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], cwd=folder, check=True, input=archive.stdout)
    return folder


def _shown(pair: Pair) -> Pair:
    ours, release = pair.ours, pair.release
    print(
        f"{pair.label}: {ours.wall:.2f} s against {release.wall:.2f} s,",
        f"{pair.wall_ratio:.1f} times; CPU {ours.cpu:.2f} s against {release.cpu:.2f} s,",
        f"{pair.cpu_ratio:.1f} times",
        flush=True,
    )
    return pair


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all", action="store_true", help="every example of the release")
    parser.add_argument("--demo", action="store_true", help="a fresh `make demo`, and nothing else")
    arguments = parser.parse_args()
    if arguments.demo:
        measure_demo()
    else:
        measure(every_example=arguments.all)


if __name__ == "__main__":
    main()
