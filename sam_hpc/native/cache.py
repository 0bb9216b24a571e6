"""Where compiled kernels are kept.

numba's own cache misses edits to callees in other files and cannot write beside a read-only install.
This one is a folder per user, keyed by all kernel source, the compiler and the CPU.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba

_KERNEL_MARKS = (b"@kernel", b"@inline", b"@intrinsic", b"@lower_builtin", b"(NamedTuple)")


def _key() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in _KERNEL_MARKS):
            digest.update(source)
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    digest.update(f"{sys.version} {numba.__version__} {features}".encode())
    return f"{cpu}-{digest.hexdigest()[:16]}"


@cache
def cache_folder() -> Path:
    """The first folder that can be written: $SAM_HPC_CACHE, the user's cache, or a temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("SAM_HPC_CACHE"), os.path.join(user_cache, "sam-hpc"))):
        with suppress(OSError):
            folder = Path(root, _key())
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    folder = Path(tempfile.mkdtemp(prefix="sam-hpc-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
