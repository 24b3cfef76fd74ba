"""The decorators for compiled kernels."""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar, cast

import numba
from numba.core import event

from varoi.runtime import progress

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # never used, and slow to compile
}
_kernels: set[object] = set()


def compiled(function: Function) -> Function:
    """Compile on first use, without the GIL, cached on disk where a folder is writable."""
    return _kernel(function, _nrt=True)


def borrowing(function: Function) -> Function:
    """`compiled`, for a kernel that neither makes nor returns an array.

    It counts no references, which is much of the code that numba would have to compile.
    """
    return _kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """`borrowing`, pasted into the kernels that call it, which would each optimise it again."""
    return _kernel(function, _nrt=False, inline="always")


def _kernel(function: Function, **own: bool | str) -> Function:
    options: dict = _OPTIONS | own
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        kernel = numba.njit(**options)(function)
    _kernels.add(kernel)
    return cast(Function, kernel)


class _Compiling(event.Listener):
    """Shows that one of our kernels is compiling. numba compiles one at a time, under a lock."""

    def __init__(self) -> None:
        self._outermost: object = None
        self._undo = ExitStack()

    def on_start(self, event: event.Event) -> None:
        if self._outermost is None and event.data["dispatcher"] in _kernels:
            self._undo.enter_context(progress.interlude("compiling"))
            self._outermost = event.data["dispatcher"]
            if gc.isenabled():  # numba makes so many objects that collecting takes a tenth longer
                gc.disable()
                self._undo.callback(gc.enable)

    def on_end(self, event: event.Event) -> None:
        if event.data["dispatcher"] is self._outermost:
            self._outermost = None
            self._undo.close()


event.register("numba:compile", _Compiling())
