"""Names whose modules are imported only when they are used, so that commands start quickly."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module


def loaded_on_use(package: str, homes: Mapping[str, str]) -> Callable[[str], object]:
    """A module's `__getattr__`. `homes` gives each module below `empc` its names, with spaces."""

    def find(name: str) -> object:
        for module, names in homes.items():
            if name in names.split():
                return getattr(import_module(f"empc.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find


def loaded_on_call(module: str, name: str) -> Callable[..., object]:
    """Stands in for a function or a constructor."""
    return partial(_call, module, name)  # which can be pickled


def _call(module: str, name: str, /, *arguments: object, **keywords: object) -> object:
    return getattr(import_module(module), name)(*arguments, **keywords)


class LoadedMethod:
    """A method that is the function `name` in a module below `empc`."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def __get__(self, instance: object, owner: type | None = None) -> object:
        return getattr(import_module(f"empc.{self._module}"), self._name).__get__(instance, owner)
