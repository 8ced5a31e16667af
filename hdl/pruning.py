"""Takes the code that empc never runs out of Yosys, before wasmtime compiles it for this machine.

That compilation takes minutes, and most of it goes to passes, front ends and commands of ABC that
no script here calls. Each function that only those can reach gets a body that traps. So whatever
runs to its end has run the original code, and a mistake in these lists cannot change a result.
"""

import re
from collections.abc import Callable, Collection, Iterator

_CUSTOM, _IMPORTS, _EXPORTS, _TABLE, _CODE = 0, 2, 7, 9, 10
_FUNCTION_NAMES = 1
_TRAP = b"\x03\x00\x00\x0b"  # its size, no locals, `unreachable`, `end`
# The linker writes a callee's number in five bytes. Other bytes that look so only keep more code.
_CALL = re.compile(rb"[\x10\x12]([\x80-\xff]{4}\x00)")
_SHORT_CALL = re.compile(rb"(?=\x10([\x80-\xff]{0,4}[\x00-\x7f]))")
_START = "__wasm_call_ctors"  # the linker's own function, with short calls of all initialisers
_PASS = re.compile(r"(\w+)::(?:execute|help)\(")
_ABC_COMMAND = re.compile(r"abc::\w*?Command(\w+)\(abc::Abc_Frame_t_\*, int, char\*\*\)")
_DESTRUCTOR = re.compile(r"~|dtor|_shared|destroy")  # those of globals run at the end
_ALWAYS = {"Frontend", "Backend", "ScriptCmdPass"}


def pruned(
    module: bytes, passes: Collection[str], abc_commands: Collection[str], unused: str
) -> bytes:
    """`module` with these of Yosys's classes and ABC's commands, and with no debugging data.

    Functions whose names match the pattern `unused` go even where there is a call to them,
    except from an initialiser.
    """
    sections = list(_parts(_Reader(module[8:])))
    content, names = dict(sections), _function_names(sections)
    code = _Reader(content[_CODE])
    bodies = [code.sized() for _ in range(code.number())]
    first = _Reader(content[_IMPORTS]).number()  # a WASI program imports only functions

    def is_asked_for(name: str) -> bool:
        if found := _PASS.search(name):
            return found[1] in passes or found[1] in _ALWAYS
        if found := _ABC_COMMAND.match(name):
            return found[1] in abc_commands
        return "slang::" not in name or bool(_DESTRUCTOR.search(name))

    def reach(functions: set[int], is_allowed: Callable[[str], bool]) -> None:
        while functions := {f for f in functions - reached if is_allowed(names.get(f, ""))}:
            reached.update(functions)
            functions = {
                _Reader(call).number()
                for f in functions
                if first <= f < first + len(bodies)
                for call in (_SHORT_CALL if names[f] == _START else _CALL).findall(
                    bodies[f - first]
                )
            }

    reached: set[int] = set()
    reach({f for f, name in names.items() if name == _START}, lambda _: True)
    indirect = {f for f in _indirect(content[_TABLE]) if is_asked_for(names[f])}
    reach(
        indirect | _exported(content[_EXPORTS]),
        lambda n: bool(_DESTRUCTOR.search(n) or not re.match(unused, n)),
    )
    kept = (_sized(body) if f in reached else _TRAP for f, body in enumerate(bodies, first))
    content[_CODE] = _encoded(len(bodies)) + b"".join(kept)
    del content[_CUSTOM]
    return module[:8] + b"".join(bytes([kind]) + _sized(part) for kind, part in content.items())


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def number(self) -> int:
        """In LEB128."""
        value = shift = 0
        while True:
            byte, self.at = self.data[self.at], self.at + 1
            value, shift = value | (byte & 0x7F) << shift, shift + 7
            if byte < 0x80:
                return value

    def sized(self) -> bytes:
        size = self.number()
        self.at += size
        return self.data[self.at - size : self.at]


def _encoded(number: int) -> bytes:
    return bytes([*(number >> shift & 0x7F | 0x80 for shift in range(0, 28, 7)), number >> 28])


def _sized(data: bytes) -> bytes:
    return _encoded(len(data)) + data


def _parts(reader: _Reader) -> Iterator[tuple[int, bytes]]:
    while reader.at < len(reader.data):
        yield reader.number(), reader.sized()


def _function_names(sections: list[tuple[int, bytes]]) -> dict[int, str]:
    for kind, data in sections:
        if kind == _CUSTOM and (reader := _Reader(data)).sized() == b"name":
            names = _Reader(dict(_parts(reader))[_FUNCTION_NAMES])
            return {names.number(): names.sized().decode() for _ in range(names.number())}
    raise LookupError("the module does not name its functions")


def _indirect(section: bytes) -> list[int]:
    """The functions whose address is taken. They stand in one segment, after its head."""
    reader = _Reader(section)
    *_, count = (reader.number() for _ in range(6))
    return [reader.number() for _ in range(count)]


def _exported(section: bytes) -> set[int]:
    reader = _Reader(section)
    exports = [(reader.sized(), reader.number(), reader.number()) for _ in range(reader.number())]
    return {index for _, kind, index in exports if kind == 0}
