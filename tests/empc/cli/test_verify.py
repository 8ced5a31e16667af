import re
from dataclasses import replace

import pytest

from empc.cli.commands.eval import command as evaluate
from empc.cli.commands.verify import command as verify
from empc.sim.targets import TARGETS
from empc.sim.verify import BACK_ENDS, DEFAULT_SAMPLES
from empc.store.folder import read_folder, write_folder
from tests.support.commands import run

QUICK = ("--samples", 100)


def test_a_fresh_build_passes_on_verilator(built):
    result = run("verify", built, *QUICK)
    assert result.exit_code == 0, result.output
    for expected in ("pass  the gateware", "pass  the C firmware", "leaves reached"):
        assert expected in result.stdout
    assert "exact arithmetic" not in result.stdout


@pytest.mark.parametrize(
    ("option", "most"), [("--exact", 50), ("--exact-leaves=2", 2), ("--exact-leaves=all", 10**9)]
)
def test_the_exact_audit_takes_a_sample_or_all_leaves(built, option, most):
    result = run("verify", built, "--on", "c", *QUICK, option)
    assert result.exit_code == 0, result.output
    audited = int(re.search(r"pass .* exact arithmetic.* on (\d+) leaves", result.stdout)[1])
    in_each_tree = [int(count) for count in re.findall(r"of (\d+) leaves reached", result.stdout)]
    assert audited == sum(min(count, most) for count in in_each_tree) > 0
    assert "gateware" not in result.stdout


def test_one_flipped_bit_in_a_verilog_table_exits_with_1(copy):
    arguments = ("verify", copy, "--on", "rtl", "--simulator", "icarus", *QUICK)
    assert run(*arguments).exit_code == 0
    (verilog,) = copy.glob("gateware/*.v")
    text, changes = re.subn(
        r"(\bplanes\[0\] = (\d+)'h)(\w+)",
        lambda word: f"{word[1]}{int(word[3], 16) ^ 1 << int(word[2]) - 1:x}",
        verilog.read_text(),
    )
    assert changes == 1
    verilog.write_text(text)
    result = run(*arguments)
    assert result.exit_code == 1
    assert "FAIL  the gateware" in result.stdout
    assert f"Error: {copy}: 1 of" in result.stderr


def test_a_wrong_law_exits_with_1_although_the_back_ends_agree(copy):
    build = read_folder(copy)
    wrong = replace(build.design.controller, laws=-build.design.controller.laws)
    write_folder(replace(build, design=replace(build.design, controller=wrong)), copy)
    result = run("verify", copy, "--on", "c", *QUICK)
    assert result.exit_code == 1
    assert "pass  the C firmware" in result.stdout
    assert "FAIL  the certificate" in result.stdout


def test_a_missing_simulator_exits_with_3(built):
    result = run("verify", built, "--on", "rtl", "--simulator", "icarus", *QUICK, env={"PATH": ""})
    assert result.exit_code == 3
    assert "apt install iverilog" in result.stderr


@pytest.mark.parametrize("option", [["--exact-leaves", "some"], ["--samples", -1], ["--on", "x"]])
def test_a_bad_option_exits_with_2(built, option):
    result = run("verify", built, *option)
    assert result.exit_code == 2
    assert f"Invalid value for '{option[0]}'" in result.stderr


def test_a_damaged_controller_exits_with_2(copy):
    (copy / "controller.empc").write_bytes(b"PK")
    result = run("verify", copy)
    assert result.exit_code == 2
    assert "controller.empc: the saved controller is damaged" in result.stderr


def test_the_options_match_the_library_which_help_must_not_import():
    options = {option.name: option for option in evaluate.params + verify.params}
    assert tuple(options["target"].type.choices) == TARGETS
    assert tuple(options["targets"].default) == BACK_ENDS
    assert options["samples"].default == DEFAULT_SAMPLES
