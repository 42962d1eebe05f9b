"""The `mcs-relpose` command."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from mcs_relpose_ros.cli.collector import collector_paused
from mcs_relpose_ros.errors import InputError

__all__ = ["main"]

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status: 0, 2 for a mistake in the input, or 130 after Ctrl-C."""
    # Our matrices are too small for BLAS threads to help, and BLAS reads these only as NumPy is imported.
    os.environ.update(dict.fromkeys(_THREAD_POOLS, "1"))
    atexit.register(gc.freeze)  # The process is ending, so there is no need to search it for cycles.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A path may have letters that the terminal lacks.
    try:
        with collector_paused():
            from mcs_relpose_ros.cli.console import printing_warnings
            from mcs_relpose_ros.cli.parser import parse

        options = parse(arguments)
        with printing_warnings():
            options.command(options)
        sys.stdout.flush()
    except InputError as error:
        print(f"mcs-relpose: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        with suppress(OSError):  # The terminal may be gone.
            print("mcs-relpose: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return 0
