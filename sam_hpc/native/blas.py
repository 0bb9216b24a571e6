"""SciPy's BLAS and LAPACK for row-major views inside kernels."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .kernel import inline
from .views import ViewType

PLAIN = ord("N")
TRANSPOSED = ord("T")


class Blas(NamedTuple):
    """Addresses differ between processes, so kernels receive them as arguments."""

    dgemm: int
    dgemv: int
    zgetrf: int
    zgetrs: int


def load_blas() -> Blas:
    libraries = ("blas", "blas", "lapack", "lapack")
    pairs = zip(libraries, Blas._fields, strict=True)
    return Blas(*(get_cython_function_address(f"scipy.linalg.cython_{library}", name) for library, name in pairs))


@intrinsic
def fortran(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a routine that takes everything by reference. Integers also stand for letters."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = []
        for position, kind in enumerate(signature.args[1]):
            value = builder.extract_value(args[1], position)
            if isinstance(kind, ViewType):
                pointer = builder.extract_value(value, 0)
            else:
                target = types.int32 if isinstance(kind, types.Integer) else types.float64
                pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, target))
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers)).as_pointer()
        builder.call(builder.inttoptr(args[0], shape), pointers)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


@intrinsic
def row_length(typing: Any, matrix: Any) -> Any:
    """The distance between rows, in doubles."""
    doubles = 2 if matrix.element == types.complex128 else 1

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.mul(builder.extract_value(args[0], 1), ir.IntType(64)(doubles))

    return types.int64(matrix), generate


@inline
def multiply(blas: Blas, shape: tuple, factor: float, a: Any, a_form: int, b: Any, keep: float, c: Any) -> None:
    """c = factor·a·b + keep·c for shape = (rows, inner, columns). Complex b and c count as twice as wide."""
    rows, inner, columns = shape
    fortran(
        blas.dgemm,
        (PLAIN, a_form, columns, rows, inner, factor, b, row_length(b), a, row_length(a), keep, c, row_length(c)),
    )
