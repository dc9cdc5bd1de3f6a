"""Locks for kernels that run side by side. Each is an element of an array of uint32, and 0 if it is free."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from hpcepi.compute.compiling import routine
from hpcepi.compute.simd import intrinsic

_I32 = ir.IntType(32)


@intrinsic
def _exchange(_: Any, locks: Any, index: Any, value: Any) -> Any:
    """Set an element atomically, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("xchg", builder.gep(data, [values[1]]), values[2], "acq_rel")

    return types.uint32(locks, types.int64, types.uint32), emit


@intrinsic
def _yield_core(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(_I32, []), "sched_yield"), [])

    return types.void(), emit


@routine
def acquire(locks: np.ndarray, index: int) -> None:
    while _exchange(locks, index, 1):
        _yield_core()


@routine
def release(locks: np.ndarray, index: int) -> None:
    _exchange(locks, index, 0)
