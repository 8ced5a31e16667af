"""`empc init`, `doctor`, `boards` and `schema`, and the extras that messages name."""

import json
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import fastjsonschema
import pytest

from empc.boards.fpga.catalog import FPGA_BOARDS
from empc.cli import main
from empc.cli.commands.firmware import command as firmware
from empc.cli.needs import EXTRAS
from tests.support.commands import run
from tests.support.paths import CASES, EXAMPLES, ROOT
from tests.support.tables import changed, example_tables

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SCHEMA = ROOT / "docs" / "problem.schema.json"


def test_init_writes_each_example_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = json.loads(run("init", "--json").stdout)["examples"]
    assert listed.keys() == {path.stem for path in EXAMPLES.glob("*.toml")}
    for name in listed:
        assert run("init", name.upper().replace("_", "-")).exit_code == 0
        file = tmp_path / f"{name}.toml"
        assert file.read_bytes() == (EXAMPLES / file.name).read_bytes()
        file.write_text("mine")
        result = run("init", name)
        assert (result.exit_code, file.read_text()) == (2, "mine")
        assert "exists already" in result.stderr


def test_init_takes_a_path_and_suggests_a_name(tmp_path):
    file = tmp_path / "my car.toml"
    assert "Did you mean lane_keeping?" in run("init", "lane_keping", "-o", file).stderr
    assert not file.exists()
    assert f"empc build '{file}'" in run("init", "lane_keeping", "-o", file).stdout


def test_doctor_gives_a_remedy_for_just_what_is_missing(monkeypatch):
    assert "empc[" not in run("doctor").stdout
    monkeypatch.setitem(sys.modules, "unicorn", None)
    monkeypatch.delattr("subprocess.Popen")
    monkeypatch.delattr("socket.socket")
    result = run("doctor", env={"CC": "no-such-compiler"})
    assert result.exit_code == 0
    assert re.findall(r"empc\[\w+\]", result.stdout) == ["empc[mcu]"]
    assert "C compiler: on Debian, apt install gcc" in result.stdout
    tools = json.loads(run("doctor", "--json").stdout)["tools"]
    assert {tool["name"]: tool["missing"] for tool in tools}["mcu extra"] == ["unicorn"]


def brought_by(extra):
    names = set()
    for requirement in PROJECT["optional-dependencies"][extra]:
        name, others = re.match(r"([\w-]+)(?:\[(.*)\])?", requirement).groups("")
        others = others.split(",")
        names |= set().union(*map(brought_by, others)) if name == "empc" else {name, *others}
    return {name.lower() for name in names}


def test_every_extra_that_is_named_exists_and_brings_the_package():
    extras = PROJECT["optional-dependencies"].keys()
    assert EXTRAS.keys() == extras - {"bench", "dev"}
    folders = ("synth", "hdl", "firmware", "boards", "sim", "src", "docs", "examples")
    files = [path for name in folders for path in (ROOT / name).rglob("*.*")]
    text = "".join(p.read_text("utf-8") for p in files if p.suffix in (".py", ".md", ".toml"))
    named = re.findall(r"empc\[([\w,]+)\]", text) + re.findall(r"`(\w+)` extra\b", text)
    assert {extra for listed in named for extra in listed.split(",")} <= extras
    required = [re.findall(r'"(\w+)"', call) for call in re.findall(r'require_extra\(".*', text)]
    assert required
    providers = packages_distributions()
    for extra, *modules in required + [[extra, *need[1]] for extra, need in EXTRAS.items()]:
        brought = brought_by(extra)
        for module in modules:
            assert {name.lower().replace("_", "-") for name in providers[module]} & brought, module


def test_boards_lists_all_that_the_commands_take():
    listed, text = json.loads(run("boards", "--json").stdout), run("boards").stdout
    (option,) = (option for option in firmware.params if option.name == "board")
    assert [*listed["mcu"], *listed["micropython"]] == list(option.type.choices)
    assert listed["fpga"].keys() == FPGA_BOARDS.keys()
    assert listed["fpga"]["icebreaker"]["luts"] == 5280
    assert all(f"\n  {name} " in text for name in [*FPGA_BOARDS, *option.type.choices])


def test_the_published_schema_is_current():
    current = json.loads(run("schema").stdout)
    assert json.loads(SCHEMA.read_text()) == current, "empc schema > docs/problem.schema.json"


def test_the_schema_takes_the_examples_and_flags_mistakes():
    validate = fastjsonschema.compile(json.loads(run("schema").stdout), use_default=False)
    for path in [*EXAMPLES.glob("*.toml"), *CASES.glob("*.toml")]:
        validate(tomllib.loads(path.read_text("utf-8")))
    tables = example_tables("double_integrator")
    validate(changed(tables, {"plant.A": "[1 1; 0 1]", "plant.B": "m.mat:Bd", "cost.R": 1}))
    mistakes = {"plant.dt": 0, "plant.A": "one", "cost.terminal": "dare", "horizon.steps": 5}
    for key, value in mistakes.items():
        with pytest.raises(fastjsonschema.JsonSchemaValueException):
            validate(changed(tables, {key: value}))


@pytest.mark.parametrize("name", main.list_commands(None))
def test_the_reference_covers_the_command_and_its_options(name):
    manual = (ROOT / "docs" / "commands.md").read_text("utf-8")
    section = manual.split(f"## empc {name}\n")[1].split("\n## ")[0]
    options = [
        option.opts for option in main.get_command(None, name).params if option.opts[0][0] == "-"
    ]
    assert ["--json"] in options or name == "schema"
    for flag, *_ in options:
        assert flag == "--json" or re.search(rf"{flag}\b", section), flag
