"""Keeps compiled templates between runs: compiling them takes longer than filling them in."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jinja2
from jinja2.bccache import Bucket
from platformdirs import user_cache_path


def template_environment(**options: Any) -> jinja2.Environment:
    """An environment with these options, in which an unknown name is an error."""
    settings = sorted((key, value) for key, value in options.items() if key != "loader")
    mark = hashlib.sha256(repr([jinja2.__version__, settings]).encode()).hexdigest()[:8]
    cache = _Cache(str(user_cache_path("empc") / "templates"), f"{mark}-%s")
    return jinja2.Environment(undefined=jinja2.StrictUndefined, bytecode_cache=cache, **options)


class _Cache(jinja2.FileSystemBytecodeCache):
    """Jinja itself notices a changed template. A cache that is of no use costs only time."""

    def load_bytecode(self, bucket: Bucket) -> None:
        try:
            super().load_bytecode(bucket)
        except Exception:  # damaged bytes can make pickle raise anything
            bucket.reset()

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)
