"""Writes the LLVM code through which Python calls a compiled kernel.

    PyObject *entry(PyObject *arguments, PyObject *guards, PyObject *fail)

It returns NotImplemented if the arguments are not of the kernel's types, so a call needs no look at
them in Python. Otherwise it runs the kernel without the GIL. Arrays are lent on the way in, and
handed over on the way out; neither is copied. `fail` raises the error that numba has pickled.
"""

from itertools import count
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

_BYTE, _INT, _SIZE = ir.IntType(8), ir.IntType(32), cgutils.intp_t
_POINTER = _BYTE.as_pointer()
_NULL = _POINTER(None)
# NumPy's PyArrayObject after the object's head, and the flags, which are part of its ABI.
_ARRAY = ir.LiteralStructType(
    [_POINTER, _INT, _SIZE.as_pointer(), _SIZE.as_pointer(), _POINTER, _POINTER, _INT]
)
_C, _F, _ALIGNED, _WRITABLE = 0x1, 0x2, 0x100, 0x400


def entry_module(context: Any, compiled: Any, name: str) -> ir.Module:
    """`compiled` is numba's result for one signature."""
    return _Entry(context, compiled.fndesc, name).module


class _Entry:
    def __init__(self, context: Any, kernel: Any, name: str) -> None:
        self._context, self.module = context, context.create_module(name)
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER] * 3), name)
        self._arguments, self._guards, fail = function.args
        builder = self._builder = ir.IRBuilder(function.append_basic_block())
        self._guard_numbers = count()

        self._mismatch = function.append_basic_block()
        with builder.goto_block(self._mismatch):
            builder.ret(self._singleton("_Py_NotImplementedStruct"))
        values = self._items(self._arguments, kernel.argtypes)
        with builder.if_then(cgutils.is_not_null(builder, self._call("PyErr_Occurred"))):
            builder.ret(_NULL)  # an integer of more than 64 bits

        callee = context.declare_function(self.module, kernel)
        thread = self._call("PyEval_SaveThread")
        status, result = context.call_conv.call_function(
            builder, callee, kernel.restype, kernel.argtypes, values
        )
        self._call("PyEval_RestoreThread", thread, returns=ir.VoidType())
        with builder.if_then(status.is_error, likely=False):
            with builder.if_then(status.is_user_exc):
                error = builder.load(status.excinfoptr)
                start, size = (builder.extract_value(error, i) for i in range(2))
                pickled = self._call("PyBytes_FromStringAndSize", start, builder.zext(size, _SIZE))
                self._call("PyObject_CallOneArg", fail, pickled)
                self._call("Py_DecRef", pickled, returns=ir.VoidType())
            builder.ret(_NULL)
        builder.ret(self._boxed(result, kernel.restype))

    def _call(self, name: str, *arguments: Any, returns: Any = _POINTER) -> Any:
        signature = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.module, signature, name)
        return self._builder.call(function, arguments)

    def _symbol(self, name: str) -> Any:
        return self.module.globals.get(name) or ir.GlobalVariable(self.module, _BYTE, name)

    def _singleton(self, name: str) -> Any:
        self._call("Py_IncRef", self._symbol(name), returns=ir.VoidType())
        return self._symbol(name)

    def _require(self, value: Any, expected: Any) -> None:
        onward = self._builder.append_basic_block()
        is_equal = self._builder.icmp_unsigned("==", value, expected)
        self._builder.cbranch(is_equal, onward, self._mismatch)
        self._builder.position_at_end(onward)

    def _next_guard(self) -> Any:
        return self._call("PyTuple_GetItem", self._guards, _SIZE(next(self._guard_numbers)))

    def _read(self, item: Any, offset: int, kind: Any) -> Any:
        address = self._builder.gep(item, [_SIZE(offset)])
        return self._builder.load(self._builder.bitcast(address, kind.as_pointer()))

    def _require_class(self, item: Any) -> None:
        # An object's head ends with its class.
        own = self._read(item, object.__basicsize__ - _SIZE.width // 8, _POINTER)
        self._require(own, self._next_guard())

    def _items(self, items: Any, kinds: Any) -> list[Any]:
        self._require_class(items)
        self._require(self._call("PyTuple_Size", items, returns=_SIZE), _SIZE(len(kinds)))
        return [
            self._unboxed(self._call("PyTuple_GetItem", items, _SIZE(i)), kind)
            for i, kind in enumerate(kinds)
        ]

    def _unboxed(self, item: Any, kind: Any) -> Any:
        context, builder = self._context, self._builder
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, self._items(item, kind))
        self._require_class(item)
        if isinstance(kind, types.Array):
            return self._lent_array(item, kind)
        if isinstance(kind, types.Float):
            value = self._call("PyFloat_AsDouble", item, returns=ir.DoubleType())
            return context.cast(builder, value, types.float64, kind)
        if isinstance(kind, types.Boolean):
            return cgutils.is_true(builder, self._call("PyObject_IsTrue", item, returns=_INT))
        if isinstance(kind, types.Integer):
            name = "PyLong_AsLongLong" if kind.signed else "PyLong_AsUnsignedLongLongMask"
            value = self._call(name, item, returns=ir.IntType(64))
            return context.cast(builder, value, types.int64, kind)
        return context.get_dummy_value()

    def _lent_array(self, item: Any, kind: Any) -> Any:
        context, builder = self._context, self._builder
        fields = cgutils.unpack_tuple(builder, self._read(item, object.__basicsize__, _ARRAY), 7)
        data, dimensions, shape, strides, _, dtype, flags = fields
        self._require(dimensions, _INT(kind.ndim))
        layout = {"C": _C, "F": _F, "A": 0}[kind.layout]
        asked = _ALIGNED | _WRITABLE | _C | (0 if layout == _C else _F)
        expected = _ALIGNED | layout | (_WRITABLE if kind.mutable else 0)
        self._require(builder.and_(flags, _INT(asked)), _INT(expected))
        comparison = dtype, self._next_guard(), _INT(2)  # Py_EQ
        self._require(self._call("PyObject_RichCompareBool", *comparison, returns=_INT), _INT(1))

        def each(values: Any) -> list[Any]:
            return [builder.load(builder.gep(values, [_SIZE(i)])) for i in range(kind.ndim)]

        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=builder.bitcast(data, array.data.type),
            shape=each(shape),
            strides=each(strides),
            itemsize=_SIZE(as_dtype(kind.dtype).itemsize),
            meminfo=None,  # the caller holds the array, so the kernel counts no references
        )
        return array._getvalue()

    def _checked(self, created: Any) -> Any:
        with self._builder.if_then(cgutils.is_null(self._builder, created), likely=False):
            self._builder.ret(_NULL)
        return created

    def _boxed(self, value: Any, kind: Any) -> Any:
        context, builder = self._context, self._builder
        if isinstance(kind, types.BaseAnonymousTuple):
            items = self._checked(self._call("PyTuple_New", _SIZE(len(kind))))
            for i, own in enumerate(kind):
                item = self._checked(self._boxed(builder.extract_value(value, i), own))
                self._call("PyTuple_SetItem", items, _SIZE(i), item, returns=_INT)
            return items
        if isinstance(kind, types.Array):
            return self._handed_array(value, kind)
        if isinstance(kind, types.Float):
            return self._call(
                "PyFloat_FromDouble", context.cast(builder, value, kind, types.float64)
            )
        if isinstance(kind, types.Boolean):
            return self._call("PyBool_FromLong", builder.zext(value, _SIZE))
        if isinstance(kind, types.Integer):
            name = "PyLong_FromLongLong" if kind.signed else "PyLong_FromUnsignedLongLong"
            return self._call(name, context.cast(builder, value, kind, types.int64))
        if kind == types.none:
            return self._singleton("_Py_NoneStruct")
        raise TypeError(f"a kernel that Python calls cannot return {kind}")

    def _handed_array(self, value: Any, kind: Any) -> Any:
        builder = self._builder
        array = self._context.make_array(kind)(self._context, builder, value)
        shape, strides = (
            builder.bitcast(cgutils.alloca_once_value(builder, sizes), _POINTER)
            for sizes in (array.shape, array.strides)
        )
        created = self._call(
            "empc_PyArray_New",
            *(self._symbol("empc_PyArray_Type"), _INT(kind.ndim), shape),
            *(_INT(as_dtype(kind.dtype).num), strides, builder.bitcast(array.data, _POINTER)),
            *(_INT(0), _INT(_WRITABLE if kind.mutable else 0), _NULL),
        )
        self._checked(created)
        memory = builder.bitcast(array.meminfo, _POINTER)
        with builder.if_else(cgutils.is_null(builder, memory)) as (is_lent, is_new):
            with is_lent:
                self._call("Py_IncRef", self._arguments, returns=ir.VoidType())
                self._call("empc_PyArray_SetBaseObject", created, self._arguments, returns=_INT)
            with is_new:
                owner = self._checked(self._call("PyCapsule_New", memory, _NULL, self._release()))
                self._call("empc_PyArray_SetBaseObject", created, owner, returns=_INT)
        return created

    def _release(self) -> Any:
        """The destructor of a capsule that holds one reference to numba's memory."""
        signature = ir.FunctionType(ir.VoidType(), [_POINTER])
        release = cgutils.get_or_insert_function(self.module, signature, "release")
        if release.is_declaration:
            outer, self._builder = self._builder, ir.IRBuilder(release.append_basic_block())
            memory = self._call("PyCapsule_GetPointer", release.args[0], _NULL)
            self._call("NRT_decref", memory, returns=ir.VoidType())
            self._builder.ret_void()
            self._builder = outer
        return release
