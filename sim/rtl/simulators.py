"""Compiling harness.v and core.v in a working folder into a command that runs them under cocotb.

cocotb's own runner builds through make, which refuses paths with spaces, and compiles Verilator's
run-time library again for every design. Here the library and each design are cached by content.
"""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib import metadata, resources
from pathlib import Path

from platformdirs import user_cache_path

from empc.synth.errors import CheckError, ToolError
from empc.synth.progress import Progress
from empc.synth.tools import find_tool, require_extra, run_tool

TOP = "harness"
SOURCES = ("harness.v", "core.v")
REBUILD = "Run `empc build` again"
UNUSED_SECONDS = 30 * 24 * 3600  # after which a cached build is deleted

_NEWER_COMPILER = "Verilator needs C++20 (g++ 11 or later)"
_VERILATE = ("--cc", "--vpi", "--timing", "--prefix", "Vtop", "--Mdir", "model", "-Wno-fatal")
_CXX_FLAGS = ("-std=c++20", "-w", "-DVM_TRACE=0", "-DVM_COVERAGE=0", "-DVM_VPI=1")
_LIBRARY = ("verilated", "verilated_dpi", "verilated_vpi", "verilated_timing", "verilated_threads")


def cocotb_environment(test_module: str) -> dict[str, str]:
    """The environment in which a simulator runs `test_module` from its working folder."""
    require_extra("sim", "cocotb")
    from cocotb_tools import config
    from find_libpython import find_libpython

    libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython()
    if not libpython:
        raise ToolError("cocotb needs libpython", "Install it (Debian: apt install python3-dev)")
    # Settings meant for the user's own benches could filter this test out.
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("COCOTB_", "GPI_"))}
    return inherited | {
        "GPI_USERS": f"{libpython};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join([".", *sys.path]),
        "COCOTB_TOPLEVEL": TOP,
        "COCOTB_TEST_MODULES": test_module,
        "COCOTB_REWRITE_ASSERTION_FILES": "",
    }


def require_verilator() -> None:
    """Raise unless all that a run on Verilator needs is installed."""
    require_extra("sim", "cocotb", "verilator")
    _tool("c++", "g++")


def compile_icarus(work: Path, defines: Sequence[str], progress: Progress) -> list[str]:
    from cocotb_tools import config

    compiler, runtime = (_tool(name, "iverilog") for name in ("iverilog", "vvp"))
    progress("compiling for Icarus", 0, None)
    _read_verilog([compiler, "-g2005", "-s", TOP, "-o", "model", *defines, *SOURCES], work)
    return [runtime, "-n", "-m", config.lib_entry("vpi", "icarus"), "model"]


def compile_verilator(work: Path, defines: Sequence[str], progress: Progress) -> list[str]:
    from cocotb_tools import config

    root = _package_folder("verilator")
    compiler = _tool("c++", "g++")
    includes = [root / "include", root / "include" / "vltstd", "model"]
    cxx = [compiler, *_CXX_FLAGS, *(f"-I{folder}" for folder in includes)]
    versions = [metadata.version("verilator"), run_tool([compiler, "-v"])]

    def compile_as_one(sources: Sequence[Path], arguments: Sequence[str]) -> None:
        # Verilator's headers take longer to compile than most of its source files.
        (work / "unit.cpp").write_bytes(b"\n".join(source.read_bytes() for source in sources))
        run_tool([*cxx, "unit.cpp", *arguments], cwd=work, remedy=_NEWER_COMPILER)

    def build_library(target: Path) -> None:
        progress("compiling Verilator's library (first run only)", 0, None)
        sources = [root / "include" / f"{name}.cpp" for name in _LIBRARY]
        compile_as_one(sources, ["-O1", "-c", "-o", str(target)])

    def build_model(target: Path) -> None:
        run_verilator([*_VERILATE, "--top-module", TOP, *defines, *SOURCES], work)
        library = _cached([*versions, *_CXX_FLAGS, *_LIBRARY], ".o", work, build_library)
        progress("compiling for Verilator", 0, None)
        main = config.share_dir / "lib" / "verilator" / "verilator.cpp"
        link = ["-Xlinker", "-rpath", "-Xlinker", str(config.libs_dir), f"-L{config.libs_dir}"]
        compile_as_one(
            [*sorted((work / "model").glob("*.cpp")), main],
            ["-O0", str(library), *link, "-lcocotbvpi_verilator", "-pthread", "-o", str(target)],
        )

    design = [hashlib.sha256((work / name).read_bytes()).hexdigest() for name in SOURCES]
    cocotb = [metadata.version("cocotb"), str(config.libs_dir)]
    key = [*versions, *cocotb, *_CXX_FLAGS, *_VERILATE, *defines, *design]
    return [str(_cached(key, "", work, build_model))]


def run_verilator(arguments: Sequence[str], folder: Path) -> str:
    """Run the `sim` extra's Verilator: one on the PATH may be too old for cocotb."""
    root = _package_folder("verilator")
    command = [str(root / "bin" / "verilator_bin"), *arguments]
    return _read_verilog(command, folder, {"VERILATOR_ROOT": str(root)})


def _cached(key: Sequence[str], suffix: str, fallback: Path, build: Callable[[Path], None]) -> Path:
    """The file that `build` writes. It appears whole or not at all, so runs may race for it."""
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:32] + suffix
    cache = user_cache_path("empc") / "verilator"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            os.utime(cache / name)
            return cache / name
        staging = tempfile.TemporaryDirectory(dir=cache)
    except OSError:
        build(fallback / name)
        return fallback / name
    with staging:
        build(Path(staging.name, name))
        Path(staging.name, name).replace(cache / name)
    for entry in cache.iterdir():
        with suppress(OSError):
            if entry.stat().st_mtime < time.time() - UNUSED_SECONDS:
                entry.unlink()
    return cache / name


def _package_folder(name: str) -> Path:
    require_extra("sim", name)
    return Path(str(resources.files(name)))


def _tool(name: str, package: str) -> str:
    return str(find_tool(name, remedy=f"Install it (Debian: apt install {package})"))


def _read_verilog(
    command: Sequence[str], folder: Path, environment: Mapping[str, str] | None = None
) -> str:
    """Run a tool whose refusal is the Verilog's fault, and not its own."""
    try:
        return run_tool(command, cwd=folder, env=environment)
    except ToolError as error:
        how, *log = error.cause.splitlines()
        if "exit code" not in how:
            raise
        errors = "\n".join(([line for line in log if "error" in line.lower()] or log)[:5])
        raise CheckError(f"the Verilog does not compile: {errors}", REBUILD) from error
