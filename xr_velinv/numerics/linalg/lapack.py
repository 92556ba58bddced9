"""scipy's BLAS and LAPACK, callable from compiled code, which need not hold the GIL.

A C-ordered array `a[column, row]` is a Fortran matrix. All triangles are lower ones.
"""

import ctypes
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ..compiled import compiled
from ..geometry import Array

Address = Any
_L, _N, _R, _T = (ord(letter) for letter in "LNRT")


def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


# Passed to kernels as arguments: addresses held in globals could not be cached.
POTRF, POTRI = _routine("lapack", "dpotrf", 5), _routine("lapack", "dpotri", 5)
TRSM, SYRK = _routine("blas", "dtrsm", 11), _routine("blas", "dsyrk", 10)
GEMM, SYMM = _routine("blas", "dgemm", 13), _routine("blas", "dsymm", 12)


@compiled
def scratch() -> tuple[Array, Array, Array]:
    """Room for the letters, integers and reals that Fortran takes by address."""
    letters = np.array([_L, _N, _R, _T], np.uint8)
    return letters, np.zeros(8, np.int32), np.array([1.0, -1.0, 0.0])


@compiled
def triangle(routine: Any, work: Any, a: Address, size: int, stride: int) -> int:
    """POTRF or POTRI on the matrix at address `a`. Returns LAPACK's `info`."""
    letters, numbers, _ = work
    numbers[0], numbers[1] = size, stride
    n = numbers.ctypes.data
    routine(letters.ctypes.data, n, a, n + np.uintp(4), n + np.uintp(8))
    return numbers[2]


@compiled
def divide(
    trsm: Any,
    work: Any,
    transposed: np.bool_,
    a: Address,
    b: Address,
    rows: int,
    size: int,
    stride: int,
) -> None:
    """b <- b / a, or b / a^T, for a triangular `a` of the same stride."""
    letters, numbers, reals = work
    numbers[0], numbers[1], numbers[2] = rows, size, stride
    c, n, four = letters.ctypes.data, numbers.ctypes.data, np.uintp(4)
    right, plain, how = c + np.uintp(2), c + np.uintp(1), c + np.uintp(3 if transposed else 1)
    trsm(
        right, c, how, plain, n, n + four, reals.ctypes.data, a, n + four + four, b, n + four + four
    )


@compiled
def downdate(
    syrk: Any, work: Any, a: Address, c: Address, size: int, inner: int, stride: int
) -> None:
    """c <- c - a a^T, for a packed `c`."""
    letters, numbers, reals = work
    numbers[0], numbers[1], numbers[2] = size, inner, stride
    s, n, r = letters.ctypes.data, numbers.ctypes.data, reals.ctypes.data
    syrk(s, s + np.uintp(1), n, n + np.uintp(4), r + np.uintp(8), a, n + np.uintp(8), r, c, n)


@compiled
def minus_symmetric_product(
    symm: Any, work: Any, a: Address, b: Address, c: Address, rows: int, size: int, stride: int
) -> None:
    """c <- -a b, for a symmetric `a`. `b` and `c` are (rows, size); all share one stride."""
    letters, numbers, reals = work
    numbers[0], numbers[1], numbers[2] = rows, size, stride
    s, n, r = letters.ctypes.data, numbers.ctypes.data, reals.ctypes.data
    lead, minus, zero = n + np.uintp(8), r + np.uintp(8), r + np.uintp(16)
    symm(s, s, n, n + np.uintp(4), minus, a, lead, b, lead, zero, c, lead)


@compiled
def subtract_inner_product(
    gemm: Any, work: Any, a: Address, b: Address, c: Address, rows: int, size: int, stride: int
) -> None:
    """c <- c - a^T b. `a` and `b` are (rows, size); all share one stride."""
    letters, numbers, reals = work
    numbers[0], numbers[1], numbers[2] = size, rows, stride
    s, n, r = letters.ctypes.data, numbers.ctypes.data, reals.ctypes.data
    lead, minus = n + np.uintp(8), r + np.uintp(8)
    gemm(
        s + np.uintp(3), s + np.uintp(1), n, n, n + np.uintp(4), minus, a, lead, b, lead, r, c, lead
    )
