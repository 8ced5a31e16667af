"""From a problem to its `Build`. `stages.py` lists the steps."""

from typing import TYPE_CHECKING

from empc.base.lazy import loaded_on_use

__all__ = ["Build", "compile_problem"]

if TYPE_CHECKING:
    from empc.build.compile import compile_problem
    from empc.build.result import Build
else:
    __getattr__ = loaded_on_use(
        __name__,
        {
            "build.compile": "compile_problem",
            "build.result": "Build",
        },
    )
