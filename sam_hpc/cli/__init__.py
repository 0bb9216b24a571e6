"""The command line. It imports nothing heavy until a command needs it."""

import atexit
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from ..errors import InputError, RunError
from .parser import build_parser


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        print(f"sam-hpc: {kind}{record.getMessage()}", file=sys.stderr if kind else sys.stdout, flush=True)


def print_error(message: object) -> None:
    print(f"sam-hpc: error: {message}", file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    logger = logging.getLogger("sam_hpc")
    logger.handlers, logger.propagate = [_Notes()], False
    logger.setLevel(logging.INFO)
    try:
        return import_module(f".{arguments.command}", __name__).main(arguments)
    except (InputError, RunError) as error:
        print_error(error)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 1


def script() -> NoReturn:
    """Leaves without Python's teardown, which a thread still inside compiled code would not survive."""
    from ..farm.threads import limit_libraries_before_import

    limit_libraries_before_import()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = main()
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
