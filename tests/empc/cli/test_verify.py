import re
import shutil
import sys
from dataclasses import replace

import pytest

from empc.store.folder import read_folder, write_folder
from tests.support.commands import run

QUICK = ("--samples", 100)


def test_a_fresh_build_passes_on_verilator(built):
    result = run("verify", built, *QUICK)
    assert result.exit_code == 0, result.output
    for expected in ("pass  the gateware", "pass  the C firmware", "leaves reached"):
        assert expected in result.stdout
    for expected in ("portable", "viper", "cortex-m0", "cortex-m4", "rv32imc", "hashes match"):
        assert re.search(f"pass .*{expected}", result.stdout)
    assert "exact arithmetic" not in result.stdout
    assert "not run" not in result.stdout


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
    assert f"Error: {copy}: 2 of" in result.stderr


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


@pytest.mark.parametrize(
    "name", ["firmware/c/*.c", "firmware/micropython/*_mpc.py", "gateware/*_core.v"]
)
def test_a_change_that_no_vector_shows_exits_with_1(copy, name):
    (path,) = copy.glob(name)
    path.write_text(path.read_text() + "\n")
    result = run("verify", copy, "--on", "c", *QUICK)
    assert result.exit_code == 1
    assert re.search(f"FAIL  the generated files.*: {path.relative_to(copy)}\n", result.stdout)
    assert result.stdout.count("FAIL") == 1


def test_a_deleted_file_exits_with_1(copy):
    (copy / "firmware" / "c" / "empc_runtime.h").unlink()
    result = run("verify", copy, "--on", "c", *QUICK)
    assert result.exit_code == 1
    assert "changed or missing: firmware/c/empc_runtime.h" in result.stdout


def test_a_folder_without_hashes_says_so(copy):
    shutil.rmtree(copy / ".empc")
    result = run("verify", copy, "--on", "c", *QUICK)
    assert result.exit_code == 0
    assert "not run  the files' hashes" in result.stdout


def test_missing_optional_tools_are_named_and_fail_only_when_asked_for(built, monkeypatch):
    monkeypatch.setitem(sys.modules, "unicorn", None)
    which = shutil.which
    monkeypatch.setattr(
        shutil,
        "which",
        lambda name, **where: None if name == "micropython" else which(name, **where),
    )
    result = run("verify", built, "--simulator", "icarus", *QUICK)
    assert result.exit_code == 0, result.output
    assert "2 more not run" in result.stdout
    for target in ("micropython", "mcu"):
        assert re.search(rf"not run  {target}: .*empc\[mcu\]", result.stdout)
        assert run("verify", built, "--on", target).exit_code == 3
    monkeypatch.setitem(sys.modules, "cocotb", None)
    assert run("verify", built).exit_code == 3
