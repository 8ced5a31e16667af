"""Runs viper code on CPython as a 32-bit board would, and raises where the two could differ."""

import ast
import functools
from types import SimpleNamespace


class Checked(ast.NodeTransformer):
    """Wraps each result and constant inside a viper function in a call of `machine_word`."""

    def visit_FunctionDef(self, node):
        return self.generic_visit(node) if node.decorator_list else node

    def visit_AugAssign(self, node):
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        return ast.Assign([node.target], self.visit(value))

    def visit_BinOp(self, node):
        return ast.Call(ast.Name("machine_word", ast.Load()), [self.generic_visit(node)], [])

    visit_UnaryOp = visit_Constant = visit_BinOp


class Pointer:
    def __init__(self, code, buffer):
        self.items = memoryview(buffer).cast("B").cast(code)

    def __getitem__(self, index):
        assert index >= 0
        assert self.items[index] >= 0, "a PC would load this without its sign"
        return self.items[index]

    def __setitem__(self, index, value):
        assert index >= 0
        self.items[index] = value


def small(value):
    """A wider integer would be allocated when it passes between functions."""
    if isinstance(value, int) and not -(2**30) <= value < 2**30:
        raise OverflowError(f"{value} is no small integer")
    return value


def viper(function):
    casts = [function.__annotations__.get(name) for name in function.__code__.co_varnames]

    @functools.wraps(function)
    def call(*arguments):
        pairs = zip(casts, map(small, arguments), strict=False)
        return small(function(*(cast(value) if cast else value for cast, value in pairs)))

    return call


def load_viper(source):
    def machine_word(value):
        if not -(2**31) <= value < 2**31:
            raise OverflowError(f"{value} does not fit 32 bits")
        return value

    tree = ast.parse(source)
    tree.body = [node for node in tree.body if "import micropython" not in ast.unparse(node)]
    tree.body = [node for node in tree.body if "from micropython" not in ast.unparse(node)]
    names = {f"ptr{bits}": functools.partial(Pointer, code) for bits, code in _POINTERS.items()}
    names |= {"micropython": SimpleNamespace(viper=viper), "const": int}
    names["machine_word"] = machine_word
    exec(compile(ast.fix_missing_locations(Checked().visit(tree)), "viper", "exec"), names)
    return SimpleNamespace(**names)


_POINTERS = {8: "B", 16: "H", 32: "i"}
