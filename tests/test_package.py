"""The wheel is whole. `scripts/check-install` goes on to install and use it."""

import subprocess
import sys
import tarfile
import zipfile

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
