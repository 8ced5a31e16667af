"""`make bench`: times empc beside its first release and its peers, for docs/performance.md."""

from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from benchmarks import commands, processors
from benchmarks.compiler import Run, run_empc
from benchmarks.machine import machine
from benchmarks.ppopt_peer import ALGORITHMS, LEAST_RATIO, LEAST_SECONDS, PeerRun, race, time_limit
from empc.synth.problem import Problem, formulate, load_problem
from tests.support.cases import lane_keeping
from tests.support.paths import EXAMPLES, ROOT
from tests.support.plants import random_problem

_FINALISTS = 3  # the first of PPOPT's algorithms at 5 steps all run at 7
_RACE_SECONDS = 300
_SEED = 39


@dataclass(frozen=True)
class Row:
    """`peer` is PPOPT's best run if it solves the problem, and `attempt` is that in any case."""

    label: str
    ours: Run
    attempt: PeerRun

    @property
    def peer(self) -> PeerRun | None:
        return self.attempt if self.attempt.solves(self.ours.regions) else None


def contest(label: str, problem: Problem, algorithms: list[str]) -> tuple[Row, list[str]]:
    """The row of the fastest of these algorithms, and their ranking."""
    ours = run_empc(problem)
    print(f"{label}: {ours}", flush=True)
    runs = race(formulate(problem).mpqp, algorithms, ours.regions, _RACE_SECONDS)
    return Row(label, ours, runs[0]), [run.algorithm for run in runs]


def measure(label: str, problem: Problem, ranking: list[str]) -> Row:
    """The row of the first algorithm that does not end without a solution."""
    ours, qp = run_empc(problem), formulate(problem).mpqp
    print(f"{label}: {ours}", flush=True)
    for algorithm in ranking:
        (run,) = race(qp, [algorithm], ours.regions, time_limit(ours.partition_seconds))
        if run.regions is None or run.solves(ours.regions):
            break
    return Row(label, ours, run)


def families() -> dict[str, dict[str, Problem]]:
    def plant(states: int, inputs: int, steps: int) -> Problem:
        return random_problem(_SEED, states, inputs, prediction=steps, terminal="lqr")

    examples = {path.stem: load_problem(path) for path in sorted(EXAMPLES.glob("*.toml"))}
    return {
        "horizon": {f"4 states, 2 inputs, {n} steps": plant(4, 2, n) for n in (2, 4, 6, 10)},
        "states": {f"{n} states, 1 input, 3 steps": plant(n, 1, 3) for n in (2, 3, 4, 5, 6)},
        "inputs": {f"4 states, {n} input{'s' * (n > 1)}, 2 steps": plant(4, n, 2) for n in (1, 3)},
        # A bank is several mpQPs, and the published lane keeper has its own rows.
        "examples": {
            name: problem
            for name, problem in examples.items()
            if problem.schedule is None and name != "lane_keeping_published"
        },
    }


def headlines(whole: commands.Commands, groups: dict[str, list[Row]]) -> dict[str, list[float]]:
    """For each comparison, the ratios of all problems, that of the published design first."""
    rows = [groups["lane keeping"][1], *(row for group in groups.values() for row in group)]
    return {
        "`empc eval`, than the first release": [p.wall_ratio for p in whole.evals.values()],
        "`empc build`, than the first release": [p.wall_ratio for p in whole.builds.values()],
        "the partition, than PPOPT where that solves it": [
            row.peer.seconds / row.ours.partition_seconds for row in rows if row.peer
        ],
    }


def plot(groups: dict[str, list[Row]], path: Path) -> None:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    seconds, memory, tables = figure.subplots(1, 3, sharex=True)
    rows = [row for group in groups.values() for row in group]
    regions = [row.ours.regions for row in rows]
    raced = [(row.ours.regions, row.peer.seconds) for row in rows if row.peer]
    seconds.loglog(*zip(*raced, strict=True), "x", color="C3", label="PPOPT, partition")
    seconds.loglog(regions, [r.ours.total_seconds for r in rows], "s", label="empc, all stages")
    seconds.loglog(regions, [r.ours.partition_seconds for r in rows], "o", label="empc, partition")
    seconds.legend(fontsize="small")
    memory.semilogx(regions, [r.ours.peak_bytes / 2**20 for r in rows], "s")
    tables.loglog(regions, [r.ours.table_bits / 8192 for r in rows], "s")
    labels = ("seconds", "peak memory, MiB", "tables, KiB")
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.set(xlabel="regions", ylabel=label)
    memory.set_ylim(bottom=0)
    figure.savefig(path, dpi=90)


def main() -> None:
    whole = commands.measure(every_example=True)
    five, ranking = contest("lane keeping, 5 steps", lane_keeping(5), [*ALGORITHMS])
    finalists = ranking[:_FINALISTS]
    seven, ranking = contest("lane keeping, 7 steps", lane_keeping(7), finalists)
    groups = {"lane keeping": [five, seven]}
    for name, family in families().items():
        groups[name] = [measure(*item, ranking) for item in family.items()]
    goals = {"balanced": seven.ours}
    for goal in ("size", "latency"):
        goals[goal] = run_empc(lane_keeping(7, precision={"optimize": goal}))

    evaluated = processors.measure()

    template = Path(__file__).with_name("performance.md.jinja").read_text()
    page = jinja2.Template(template, trim_blocks=True, keep_trailing_newline=True).render(
        headlines=headlines(whole, groups) | processors.headlines(evaluated),
        commands=whole,
        release=commands.RELEASE,
        groups=groups,
        goals=goals,
        processors=processors.section(evaluated),
        machine=machine(),
        versions={name: version(name) for name in ("ppopt", "numba")},
        algorithms=len(ALGORITHMS),
        finalists=len(finalists),
        peer_seconds=LEAST_SECONDS,
        peer_ratio=LEAST_RATIO,
    )
    (ROOT / "docs" / "performance.md").write_text(page)
    plot(groups, ROOT / "docs" / "performance.png")


if __name__ == "__main__":
    main()
