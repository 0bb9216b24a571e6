"""Threads of our own, and those of the numerical libraries."""

import os
import threading
from collections.abc import Callable

THREAD_NAME = "sam-hpc"
_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_STACK_BYTES = 128 * 2**20  # Fortran calculators keep large arrays on the stack


def library_threads() -> int | None:
    """One thread a rank, unless the user has set a number; then None, for no limit of ours."""
    return None if any(name in os.environ for name in _VARIABLES) else 1


def limit_libraries_before_import() -> None:
    """Saves each rank from starting a thread pool, and reaches programs that a calculator starts."""
    if library_threads():
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def start_thread(function: Callable[[], object]) -> threading.Thread:
    """A thread that does not keep the process alive."""
    usual = threading.stack_size(_STACK_BYTES)
    try:
        thread = threading.Thread(target=function, name=THREAD_NAME, daemon=True)
        thread.start()
    finally:
        threading.stack_size(usual)
    return thread
