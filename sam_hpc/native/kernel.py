"""Compiled entry points. Each is a C function `void f(tables*, int64)` that runs without the GIL.

One signature lets any kernel call any other, or a Python callback, through its address. So the
integrators are compiled once, whatever the potential.
"""

import ctypes
import logging
import shutil
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast, get_args, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .cache import cache_folder
from .views import numba_type, pack

_log = logging.getLogger(__name__)
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_Function = TypeVar("_Function", bound=Callable[..., Any])

Pointer = list  # `pointer: Pointer[Tables]` names a kernel's arguments; `pointer[0]` loads them


def inline(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(_Function, numba.njit(**options)(function))


class Link(NamedTuple):
    """A bound kernel as an argument of another; see `call`."""

    function: int
    tables: int


@intrinsic
def call(typing: Any, link: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        shape = ir.FunctionType(ir.VoidType(), [word, word]).as_pointer()
        function = builder.inttoptr(builder.extract_value(args[0], 0), shape)
        builder.call(function, [builder.extract_value(args[0], 1), args[1]])
        return context.get_dummy_value()

    return types.none(link, types.int64), generate


class Routine:
    """A C function with its arguments, callable from Python and, through `link`, from kernels."""

    callee: "Routine | None" = None  # keeps alive a routine whose link is among the arguments

    def __init__(self, function: Any, tables: Any = None) -> None:
        self._function = function
        self._tables = tables
        self._words = np.array(pack(tables) if tables else [], dtype=np.int64)
        self._address = self._words.ctypes.data

    @property
    def link(self) -> Link:
        return Link(ctypes.cast(self._function, ctypes.c_void_p).value or 0, self._address)

    @classmethod
    def from_python(cls, function: Callable[[int], None]) -> "Routine":
        """`function` must not raise: an exception cannot cross compiled code."""
        return cls(_C_FUNCTION(lambda _, number: function(number)))

    def __call__(self, number: int) -> None:
        self._function(self._address, number)


class Kernel:
    """A function `f(pointer: Pointer[Tables], number: int)`, compiled when first bound."""

    def __init__(self, function: Callable[..., None], cached: bool = True) -> None:
        self._source = function
        self._cached = cached

    def bind(self, tables: Any) -> Routine:
        return Routine(self._function, tables)

    @cached_property
    def _function(self) -> Any:
        return _C_FUNCTION(self._compiled.address)

    def _compile(self, cached: bool) -> Any:
        (tables,) = get_args(get_type_hints(self._source)["pointer"])
        signature = types.void(types.CPointer(numba_type(tables)), types.int64)
        return numba.cfunc(signature, cache=cached, **_OPTIONS)(self._source)

    @cached_property
    def _compiled(self) -> Any:
        if not self._cached:
            return self._compile(cached=False)
        name = self._source.__name__.strip("_")
        folder = cache_folder() / f"{self._source.__module__}.{name}"
        if not any(folder.rglob("*.nbc")):
            _log.info("compiling %s (once for this kind of CPU)", name.replace("_", " "))
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return self._compile(cached=True)
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # a damaged cache or a full disk fails in many ways, and must not stop a run
            shutil.rmtree(folder, ignore_errors=True)
            return self._compile(cached=False)
        finally:
            numba.config.CACHE_DIR = users_folder


kernel = Kernel


def warm_up() -> None:
    """Do numba's own start-up now. It writes no file, so any rank may."""
    cpu_target.target_context.refresh()
