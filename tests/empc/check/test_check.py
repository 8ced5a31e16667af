"""The exact checker passes what is true, and rejects each kind of change."""

import ast
import io
import json
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import empc
from empc.api.controller import Controller
from empc.check import checker
from empc.check.model import model_of
from empc.check.witness import SolvedWitness, exact_weights, shows_empty
from empc.firmware.c import write_c
from empc.firmware.c.tables import integer_tables
from empc.hdl.export import write_gateware
from empc.synth.fixed.words import WordFormat
from empc.synth.mpqp.extension import Pieces
from empc.synth.problem import formulate
from tests.support.cases import case
from tests.support.commands import run
from tests.support.deployed import built_loop
from tests.support.exact_mpc import ExactMpc
from tests.support.paths import ROOT
from tests.support.plants import random_problem
from tests.support.random_tables import paged_controller, random_controller

WINDY = {
    "name": "windy",
    "plant": {"A": [[1, 0.5], [0, 0.9]], "B": [0.1, 0.5], "E": [0, 1], "dt": 0.5},
    "cost": {"Q": [1, 1], "R": 0.3},
    "constraints": {"x_min": [-2, -1], "x_max": [2, 1], "u_min": -0.5, "u_max": 0.5}
    | {"terminal": "lqr"},
    "disturbance": {"w_min": -0.02, "w_max": 0.02},
    "fallback": {"mode": "lqr"},
    "horizon": {"prediction": 2},
}
C, VERILOG = "firmware/c/windy_mpc.c", "gateware/windy_core.v"


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checked")
    empc.compile(empc.Problem(**WINDY)).write(folder)
    result = run("check", folder)
    assert result.exit_code == 0 and "all 10 checks passed\n" in result.output, result.output
    return folder


@pytest.fixture
def folder(checked, tmp_path):
    return shutil.copytree(checked, tmp_path / "build")


def edit(path, change):
    """`change` alters the file's JSON in place."""
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def failures(folder):
    """With a fresh witness, so that it is the claim that fails."""
    model = json.loads((folder / "check/model.json").read_text())
    results = checker.Checker(
        folder, model, SolvedWitness(len(model["centre"]), io.StringIO())
    ).results()
    return [name for state, name, _ in results if state == "FAIL"]


def scaled(key, factor):
    def change(data):
        *path, last = key
        for part in path:
            data = data[part]
        data[last] = (np.array(data[last]) * factor).tolist()

    return change


def test_the_checker_stands_alone(checked):
    script = checked / "check" / "check.py"
    result = subprocess.run([sys.executable, "-I", "-S", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout.count("pass  ")) == (0, 9), (
        result.stdout + result.stderr
    )
    source = script.read_text()
    nodes = list(ast.walk(ast.parse(source)))
    imported = {n.module for n in nodes if isinstance(n, ast.ImportFrom)}
    imported |= {a.name for n in nodes if isinstance(n, ast.Import) for a in n.names}
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {"gmpy2"}
    assert not any(isinstance(n, ast.Constant) and isinstance(n.value, float) for n in nodes)
    assert source.count("\n") < 840


@pytest.mark.parametrize(
    ("file", "change", "claim"),
    [
        ("report.json", scaled(("outputs", 0, "error_bound"), 0.9), "the error bound holds"),
        ("report.json", scaled(("status_band",), 0.9), "every ok word is within"),
        ("report.json", scaled(("input_slack",), 0.9), "the error bound holds at the other"),
        ("report.json", scaled(("word_bits", "accumulator"), 0.9), "no sum overflows"),
        ("report.json", scaled(("closed_loop", "set", "b"), 1.02), "the closed loop"),
        ("report.json", lambda r: r["closed_loop"].update(verdict="refuted"), "the closed loop"),
        ("report.json", lambda r: r["closed_loop"].update(holds=False), "the closed loop"),
        ("check/model.json", scaled(("closed_loop", "plants", 0, "w_max"), 3), "the closed loop"),
        ("check/model.json", scaled(("closed_loop", "plants", 0, "B"), 0.3), "the closed loop"),
        ("check/model.json", scaled(("costs", 1, "weight"), 1.05), "the error bound holds"),
        ("check/model.json", scaled(("prediction", "x2[1]", "z0"), 1.02), "every"),
    ],
)
def test_a_changed_claim_or_model_is_rejected(folder, file, change, claim):
    edit(folder / file, change)
    assert [name[: len(claim)] for name in failures(folder)] == [claim]
    assert checker.main(folder) == 1
    assert run("check", folder).exit_code == 1


@pytest.mark.parametrize(
    ("file", "pattern", "claim"),
    [
        (C, r"(empc_plane_gains\S* = \D*)(\d)", "the C has"),
        (C, r"(empc_fallback_constants\S* = \D*)(\d)", "the C has"),
        (C, r"(EMPC_MIRROR_AXIS )(\d)", "the C has"),
        (C, r"(typedef int)(\d\d)(?=_t empc_sum)", "no sum overflows"),
        (C, r"(typedef int)(\d\d)(?=_t empc_plane_sum)", "no sum overflows"),
        (VERILOG, r"(planes\[1\] = \d+'h)(\d?)", "the Verilog has"),
    ],
)
def test_a_changed_word_on_disk_is_rejected(folder, file, pattern, claim):
    text = (folder / file).read_text()
    other = {"32": "16", "64": "16", "0": "1", "2": "3"}
    (folder / file).write_text(
        re.sub(pattern, lambda m: m[1] + other.get(m[2], "2"), text, count=1)
    )
    result = run("check", folder)
    assert result.exit_code == 1 and f"FAIL  {claim}" in result.output


def edited(folder, file, pattern, replacement):
    text = (folder / file).read_text()
    assert re.search(pattern, text)
    (folder / file).write_text(re.sub(pattern, replacement, text, count=1))
    return folder


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "claim"),
    [
        (
            C,
            r"(?s)EMPC_IN_FLASH static const \w+ empc_plane_gains.*?;",
            r"/* \g<0> */",
            "the C has",
        ),
        (C, r"#define EMPC_MIRROR_AXIS", r"// \g<0>", "the C has"),
        (C, r"#define EMPC_MIRROR_AXIS.*", r"\g<0>\n#define EMPC_MIRROR_AXIS 0 + 1", "the C has"),
        (C, r"(empc_plane_gains\[\d+\])\[2\]", r"\1[1]", "a file is"),
        (C, r"typedef (int\d+_t empc_sum)", r"typedef u\1", "no sum overflows"),
        (C, r"typedef (int\d+_t empc_word)", r"typedef u\1", "no sum overflows"),
        (C, r"typedef (int\d+_t empc_law_product)", r"typedef u\1", "no sum overflows"),
        (C, r" STEP\(1\)", "", "the claims and the code"),
        ("firmware/c/empc_runtime.h", r"sum >= 0", "sum < 0", "the claims and the code"),
        (VERILOG, r"laws\[1\] =", r"// \g<0>", "the Verilog has"),
        (VERILOG, r"(laws\[1\] = )\d+", r"\g<1>8", "the Verilog has"),
        (VERILOG, r"laws\[1\] =.*", r"\g<0> laws[1] = 0;", "the Verilog has"),
        (VERILOG, r"\[\d+(:0\] laws )", r"[7\1", "the Verilog has"),
        (VERILOG, r"( laws \[)\d+", r"\g<1>0", "the Verilog has"),
    ],
)
def test_an_edit_beside_the_words_is_rejected(folder, capsys, file, pattern, replacement, claim):
    assert checker.main(edited(folder, file, pattern, replacement)) == 1
    assert f"FAIL  {claim}" in capsys.readouterr().out


def test_memories_in_pages_are_read(tmp_path):
    controller = paged_controller()
    write_c(controller, tmp_path)
    write_gateware(controller, tmp_path)
    source, header, verilog = (
        re.sub(r"(?s)/\*.*?\*/|//[^\n]*", " ", (tmp_path / f"random_{name}").read_text())
        for name in ("mpc.c", "mpc.h", "core.v")
    )
    reader = checker.Checker.__new__(checker.Checker)
    reader.tables, reader.verilog = checker.Tables(source, header), verilog
    assert "lines of memory" in reader.verilog_tables()
    for name in ("planes1", "laws0", "links", "plane_index"):
        reader.verilog = verilog.replace(f" {name}[1] =", f" {name}[2] =")
        with pytest.raises(checker.NotShownError, match=f"the memory {name} differs"):
            reader.verilog_tables()


def test_a_memory_word_in_decimal_is_read(folder):
    edited(folder, VERILOG, r"(laws\[1\] = \d+')h(\w+)", lambda m: f"{m[1]}d{int(m[2], 16)}")
    assert [name[:10] for name in failures(folder)] == ["the claims"]


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r.update(schedule={"members": []}),
        lambda r: r.update(bound_at_word=False),
        lambda r: r.update(input_slack=0),
        lambda r: r.update(outputs=[]),
        lambda r: r.update(closed_loop="proved"),
        scaled(("closed_loop", "assumptions", "w_max"), 10),
    ],
    ids=["a bank", "steep", "no slack", "no outputs", "damaged", "more wind"],
)
def test_a_changed_report_cannot_dodge_a_claim(folder, change):
    edit(folder / "report.json", change)
    assert checker.main(folder) == 1


def test_a_centre_of_another_size_is_rejected(folder, capsys):
    """With the wrong entry as its constant, the search could start nowhere and find no region."""
    edit(folder / "check/model.json", lambda m: m["centre"].append(0))
    assert checker.main(folder) == 1 and "the centre" in capsys.readouterr().out


def test_a_cycle_of_nodes_and_a_count_that_overflows_are_rejected(checked):
    model = json.loads((checked / "check/model.json").read_text())
    running = checker.Checker(checked, model, checker.Witness(iter([])))
    tables = running.tables
    tables.arrays["converters"] = [[2**62, 0, 0, 0, 1, 1, 1]]
    tables.types["converters"] = "int64_t"
    with pytest.raises(checker.NotShownError, match="count can overflow"):
        running.overflow()
    del tables.arrays["converters"]
    root, tables.defines["LAW_DEPTH"] = tables.defines["LAW_ROOT"], 2**31 - 1
    tables.arrays["node_links"][root][0] = model["tables"]["node_links"][root][0] = root
    with pytest.raises(checker.NotShownError, match="stop short"):
        running.c_tables()


@pytest.mark.parametrize(
    ("shape", "names"),
    [
        ({"depth": 8, "plane_bits": 19}, ["nodes", "planes", "laws"]),
        ({"depth": 4, "plane_bits": 16}, ["block_gains", "block_constants", "block_exits"]),
    ],
    ids=["packed", "blocks"],
)
def test_any_changed_word_of_a_derived_table_is_rejected(checked, tmp_path, shape, names):
    controller, rng = random_controller(1, outputs=1, **shape), np.random.default_rng(0)
    write_c(controller, tmp_path)
    source, header = ((tmp_path / f"random_mpc.{suffix}").read_text() for suffix in "ch")
    model = json.loads((checked / "check/model.json").read_text())
    running = checker.Checker(checked, model, checker.Witness(iter([])))
    saved = {name: table.values.tolist() for name, table in integer_tables(controller).items()}
    running.model, running.inputs = {"tables": saved, "defines": {}}, controller.parameters

    def check(text):
        running.tables = checker.Tables(text, header)
        return running.c_tables()

    check(source)
    for name in names:
        start, end = re.search(rf"empc_{name}\[\S* = ([^;]*)", source).span(1)
        words = list(re.finditer(r"-?\d+", source[start:end]))
        for word in (words[k] for k in [0, -1, *rng.integers(len(words), size=14)]):
            changed = int(word[0]) ^ 1 << int(rng.integers(32 if "block" not in name else 15))
            with pytest.raises((checker.NotShownError, LookupError)):
                check(f"{source[: start + word.start()]}{changed}{source[start + word.end() :]}")
    for name, value in re.findall(r"(EMPC_\w+_(?:BITS|BIAS|DEPTH)|EMPC_NODE_COUNT) (\d+)", source):
        with pytest.raises(checker.NotShownError):
            check(source.replace(f"{name} {value}", f"{name} {int(value) - 1}"))


def test_a_witness_cannot_ask_for_a_huge_number():
    assert checker.Witness(iter(["1 ffffffffff"])).ceiling([], [3, 0]) == 4


def test_a_state_may_be_called_z():
    def transcript(states):
        plant = WINDY["plant"] | {"states": states}
        return formulate(empc.Problem(**WINDY | {"plant": plant, "disturbance": None})).transcribe()

    def numbers(found):
        return [[*terms.values()] for terms in (*found.prediction.values(), *found.at_most_zero)]

    assert numbers(transcript(["z", "v"])) == numbers(transcript(["y", "v"]))


@pytest.mark.parametrize("size", [None, 0, 300])
def test_a_missing_or_cut_witness_fails(folder, size):
    witness = folder / "check" / "witness.gz"
    witness.unlink() if size is None else witness.write_bytes(witness.read_bytes()[:size])
    assert checker.main(folder) == 1


def test_each_wrong_law_is_rejected_although_all_files_agree(checked):
    build = empc.load(checked)._build
    controller = build.controller
    for law in range(len(controller.laws)):
        laws = controller.laws.copy()
        laws[law, 0, -1] -= (1 if laws[law, 0, -1] > 0 else -1) * 200 << controller.shifts[law, 0]
        wrong = replace(build.design, controller=replace(controller, laws=laws))
        [failed] = [
            c for c in Controller(replace(build, design=wrong)).check().checks if not c.passed
        ]
        assert f"under law {law}" in failed.detail


def test_tables_for_a_partition_that_lacks_a_region_are_rejected(monkeypatch):
    """The compiler's own certificate goes by the partition, and passes them."""
    limits = {"theta_min": [-1, -1], "theta_max": [1, 1], "u_min": -0.5, "u_max": 0.5}
    changes = {"constraints": limits, "precision": {"max_loss": 1e30, "refine": [], "form": "tree"}}
    problem = empc.Problem(**WINDY | changes | {"disturbance": None, "horizon": {"prediction": 1}})

    def without_the_middle(mpqp, partition, *_):
        kept = np.flatnonzero(
            [partition.region_rows(k)[:, -1].min() < 0 for k in range(len(partition))]
        )
        left = Pieces.of(partition, (WordFormat.spanning("u", -1, 1, 16),)).only(kept)
        parts = {key: getattr(left, key) for key in ("rows", "starts", "laws", "centres")}
        return replace(partition, **parts, facet_points=left.rows[:, :-1], symmetric=False), True

    monkeypatch.setattr("empc.synth.rounding.realize._confirmed", without_the_middle)
    with warnings.catch_warnings(action="ignore"):
        found = empc.compile(problem).check()
    assert [c.name for c in found.checks if not c.passed] == [
        "the error bound holds at every feasible word"
    ]


def test_the_tables_that_the_first_release_made_of_mixed_units_are_rejected():
    found = empc.load(ROOT / "tests" / "cases" / "mixed_units_format1.empc").check()
    assert [c.name for c in found.checks if not c.passed] == ["every feasible word is ok"]


@pytest.mark.parametrize(
    "problem",
    [
        random_problem(1, 2, 2, prediction=2),
        random_problem(2, 3, 1, terminal="lqr", decades=6),
        *map(case, ["degenerate", "rate_limit", "cancelled_row"]),
    ],
    ids=["two inputs", "skewed units", "degenerate", "rate limit", "cancelled row"],
)
def test_true_claims_pass(problem):
    found = empc.compile(problem).check()
    assert found and len(found.checks) >= 6, found.checks


def test_an_input_limit_that_is_a_rounded_quotient_is_kept():
    problem = empc.Problem(
        name="tenth",
        plant={"A": 0.9, "B": 0.5, "E": 1, "dt": 0.5},
        cost={"Q": 1, "R": 0.3},
        constraints={"x_min": -2, "x_max": 2, "input": {"A": [[10], [-10]], "b": [1, 1]}},
        disturbance={"w_min": -0.02, "w_max": 0.02, "robust": False},
        horizon={"prediction": 1},
    )
    found = empc.compile(problem).check()
    assert found and not found.not_run, found


def test_the_exact_regions_give_the_optimum_of_another_exact_solver():
    problem = random_problem(3, 2, 1, prediction=3)
    controller, optimum = empc.compile(problem), ExactMpc(problem)
    model = model_of(controller._build)
    running = checker.Checker(controller._files(), model, SolvedWitness(2, io.StringIO()))
    points, solved = np.random.default_rng(0).integers(-1000, 1000, (60, 2)).tolist(), 0
    for point in points:
        x = [*point, 1000]
        wanted = optimum(
            [
                float(s.middle + s.half * Fraction(k, 1000))
                for s, k in zip(running.inputs, point, strict=True)
            ]
        )
        inside = [
            r for r in running.regions if all(checker.dot(row, x) >= 0 for row in r.piece.rows)
        ]
        assert (
            all(checker.dot(f, x) >= 0 for f in running.facets)
            == bool(inside)
            == (wanted is not None)
        )
        for region in inside:
            got = Fraction(int(checker.dot(region.law[0], x)), int(1000 * region.denominator))
            assert float(got) == pytest.approx(
                wanted[0], rel=1e-9, abs=1e-9 * controller.outputs[0].span
            )
            solved += 1
    assert 10 < solved < 60


def test_the_exact_lp_settles_what_floating_point_cannot():
    wide, rng = 1 << 90, np.random.default_rng(0)
    for _ in range(20):
        a, b = ([int(k) * wide + 1 for k in rng.integers(-9, 10, 3)] for _ in range(2))
        for gap in (-1, 0):
            rows = [(*a, 0), (*b, 0), (*(-p - q for p, q in zip(a, b, strict=True)), gap)]
            assert shows_empty(rows, exact_weights(rows)) == (gap < 0)


def test_each_vertex_of_an_uncertain_plant_is_checked(tmp_path):
    plants = {
        "disturbance": WINDY["disturbance"] | {"plants": [{"B": [0.1, 0.45]}, {"B": [0.1, 0.55]}]}
    }
    limits = {"constraints": WINDY["constraints"] | {"terminal": "control-invariant"}}
    controller = empc.compile(empc.Problem(**WINDY | plants | limits))
    controller.write(tmp_path)
    found = controller.check()
    assert found and not found.not_run and not any("for 1 plant" in c.detail for c in found.checks)
    edit(tmp_path / "check/model.json", scaled(("closed_loop", "plants", -1, "B"), 0.3))
    assert failures(tmp_path)[0].startswith("the closed loop")


def test_what_it_cannot_decide_is_named():
    found = empc.load(Path(__file__).parents[1] / "store/samples/format3_max_min.empc").check()
    assert found and len(found.not_run) == 6 and all("max-min" in line for line in found.not_run)


def _with_row(row, bound):
    def change(report):
        region = report["closed_loop"]["set"]
        region["A"], region["b"] = [*region["A"], row], [*region["b"], bound]

    return change


@pytest.mark.parametrize(
    ("row", "bound"),
    [([0.001, 0, 0, 1], 2.9), ([0, 0, 1, 0], 4.9)],
    ids=["a state's room depends on a reference that jumps", "an integral is limited"],
)
def test_nothing_is_assumed_of_the_signals_beyond_the_claim(tmp_path, row, bound):
    Controller(built_loop("integral")).write(tmp_path)
    assert empc.load(tmp_path).check().not_run == ()
    edit(tmp_path / "report.json", _with_row(row, bound))
    assert [name[:15] for name in failures(tmp_path)] == ["the closed loop"]


def test_it_names_the_observers_bound_and_settling_as_left_out(tmp_path):
    found = Controller(built_loop("observer")).check()
    assert found and [line[:14] for line in found.not_run] == ["the observer's"]
    found = empc.compile(empc.Problem(**WINDY, settling={})).check()
    assert found and [line[:16] for line in found.not_run] == ["the loop settles"]
