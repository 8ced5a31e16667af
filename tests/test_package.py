"""The wheel is whole. `scripts/check-install` goes on to install and use it."""

import re
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from collections import Counter

from tests.support.paths import ROOT

FOLDERS = ("synth", "hdl", "firmware", "boards", "sim", "examples")


def build(kind, source, folder):
    command = [sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", folder]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    (artefact,) = folder.iterdir()
    return artefact


def test_wheel_from_the_sdist_holds_every_source_file(tmp_path):
    with tarfile.open(build("sdist", ROOT, tmp_path / "sdist")) as sdist:
        sdist.extractall(tmp_path / "source", filter="data")
    (source,) = (tmp_path / "source").iterdir()
    with zipfile.ZipFile(build("wheel", source, tmp_path / "wheel")) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}

    homes = {f"empc/{folder}": ROOT / folder for folder in FOLDERS} | {"empc": ROOT / "src/empc"}
    assert packed == {
        f"{package}/{path.relative_to(home)}"
        for package, home in homes.items()
        for path in home.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_the_demo_installs_a_part_of_the_extras():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    _, *wanted = (ROOT / "scripts" / "demo-requirements.txt").read_text().splitlines()
    assert wanted and set(wanted) < {*extras["sim"], *extras["fpga"], *extras["mcu"]}


def test_no_two_classes_share_a_name():
    sources = [*(ROOT / "src/empc").rglob("*.py")]
    sources += [
        path for top in ("synth", "hdl", "boards", "sim") for path in (ROOT / top).rglob("*.py")
    ]
    texts = (path.read_text() for path in {path.resolve() for path in sources})
    names = Counter(name for text in texts for name in re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
