"""The base of every table: frozen, lenient about spelling, and failing with InputError."""

import reprlib
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from functools import cache
from typing import Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)

from empc.base.errors import InputError
from empc.synth.problem.values import BadValueError
from empc.synth.reading.matrices import MatrixFiles, is_matlab, names_a_file, parse_matlab
from empc.synth.reading.text import folded

# What textbooks and other tools call these keys; no spelling is near enough to find them.
_ALSO_CALLED = {"ts": "dt", "n": "prediction", "np": "prediction", "nc": "control", "p": "terminal"}


class _DeferredSignature:
    """A table gets its signature when it is built, so asking for that builds it."""

    def __get__(self, instance: object, table: type[BaseModel]) -> Any:
        if instance is not None or table is Table:
            raise AttributeError("__signature__")
        table.model_rebuild()
        return vars(table)["__signature__"].__get__(None, table)


class Table(BaseModel):
    """A table of the problem file, at `key`. Its `check_against` compares it with other tables."""

    # Deferred, since a command validates few tables on their own.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    key: ClassVar[str] = ""
    __signature__: ClassVar[Any] = _DeferredSignature()

    def __hash__(self) -> int:
        return hash(tuple(frozenset(v.items()) if isinstance(v, dict) else v for _, v in self))

    @model_validator(mode="wrap")
    @classmethod
    def _explain_failure(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        try:
            return validate(respell(cls, data, cls.key))
        except ValidationError as failure:
            raise _explain(cls, failure) from None

    @classmethod
    def validate_at(cls, key: str, value: Any) -> Self:
        """Validate a table that can stand in several places, with errors under this `key`."""
        try:
            return cls.model_validate(value)
        except InputError as error:
            error.key = ".".join(filter(None, [key, error.key]))
            raise


def _explain(table: type[Table], failure: ValidationError) -> InputError:
    # A misspelt key is also a missing one; the misspelling is the cause.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path = [part for part in error["loc"] if isinstance(part, str)]
    key = ".".join(filter(None, [table.key, *path]))
    context = error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            cause, remedy = "unknown key", _suggest(path[-1], _keys_at(table, path[:-1]))
        case "invalid_key":
            cause, remedy = "has a key that is not text", "Use the names of the keys."
        case "missing":
            cause, remedy = "is missing", "Add it."
        case "model_type":
            cause, remedy = "is not a table", f"Give the keys {', '.join(_keys_at(table, path))}."
        case "value_error" if isinstance(context["error"], BadValueError):
            cause, remedy = context["error"].args
        case _:
            cause = f"cannot be {reprlib.repr(error['input'])}"
            remedy = error["msg"].replace("Input should", "It must", 1) + "."
    return InputError(cause, remedy, key=key)


def _keys_at(table: Any, path: list[str]) -> list[str]:
    for name in path:
        table = table.model_fields[name].annotation
    return list(table.model_fields)


def _suggest(unknown: str, known: list[str]) -> str:
    by_lower_case = {key.lower(): key for key in known}
    if (meant := _ALSO_CALLED.get(unknown.lower())) in known:
        return f"Did you mean {meant}?"
    close = get_close_matches(unknown.lower(), by_lower_case, n=1, cutoff=0.7)
    if close:
        return f"Did you mean {by_lower_case[close[0]]}?"
    return f"The keys here are {', '.join(known)}."


def respell(table: type[BaseModel], data: Any, place: str, files: MatrixFiles | None = None) -> Any:
    """`data` with keys and choices as `table` spells them, and arrays for matrices given as text.

    Only with `files` is any other file read. Whatever makes no sense is left for the checks.
    """
    if not isinstance(data, dict):
        return data
    result = {}
    for written, value in data.items():
        # Single letters keep their case: f and F are different matrices.
        key = _choose(written, [k for k in table.model_fields if len(k) > 1 and k not in data])
        key = written if key in result else key
        known = key in table.model_fields
        result[key] = _value(table, key, value, place, files) if known else value
    return result


def _value(
    table: type[BaseModel], key: str, value: Any, place: str, files: MatrixFiles | None
) -> Any:
    place = f"{place}.{key}" if place else key
    kinds = _kinds(table, key)
    if isinstance(value, str):
        try:
            return value if str in kinds else _text(value, key, kinds, files)
        except InputError as error:
            error.cause = ": ".join(filter(None, [error.file, error.key, error.cause]))
            error.file, error.key = "", place
            raise
    for inner in kinds:
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            if isinstance(value, list):
                return [respell(inner, entry, place, files) for entry in value]
            if isinstance(value, dict) and str in kinds:  # tables under names of the user's choice
                return {k: respell(inner, own, f"{place}.{k}", files) for k, own in value.items()}
            return respell(inner, value, place, files)
    return value


def _text(text: str, key: str, kinds: tuple[Any, ...], files: MatrixFiles | None) -> Any:
    if files and names_a_file(text):
        return files.read(text, key, ("x", "y") if key == "waypoints" else ())
    if is_matlab(text):
        return parse_matlab(text)
    return _choose(text, [kind for kind in kinds if isinstance(kind, str)])


def _choose(written: Any, words: Iterable[str]) -> Any:
    if not isinstance(written, str):
        return written
    return next((word for word in words if folded(word) == folded(written)), written)


@cache
def _kinds(table: type[BaseModel], key: str) -> tuple[Any, ...]:
    """The types and the words that occur anywhere in a key's annotation."""
    return tuple(_leaves(table.model_fields[key].annotation))


def _leaves(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif parts := get_args(annotation):
        for part in parts:
            yield from _leaves(part)
    else:
        yield annotation
