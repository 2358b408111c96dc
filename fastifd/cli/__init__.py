"""The `fastifd` command."""

import argparse
import contextlib
import functools
import os
import re
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

from .._inputs import markers
from .._runtime.encoding import spelling_out
from .._runtime.signals import Terminated, ending_cleanly
from .._version import __version__
from . import _config, _downscale, _export, _figures, _flood
from ._comparison import command as _compare
from ._forecast import command as _forecasts

__all__ = ["main"]


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Each block of a batch may give the same warning, but for its figure."""
    if (kind := re.sub(r"by \S+", "", str(message))) not in shown:
        shown.add(kind)
        print(f"fastifd: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fastifd", description="Optimal forecasts, sub-grid fields and error bars from cell averages."
    )
    parser.add_argument("--version", action="version", version=f"fastifd {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (_downscale, _forecasts, _flood, _compare, _figures, _export, _config):
        module.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0, 2 for bad input, or 128 plus the signal that ended it."""
    with spelling_out():
        return _run(_parser().parse_args(argv))


def _run(arguments: argparse.Namespace) -> int:
    try:
        with ending_cleanly(), warnings.catch_warnings():
            warnings.showwarning = functools.partial(_show_warning, set())
            warnings.filterwarnings("ignore", markers.WITHOUT_FILE)  # reading the file has told already
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, MemoryError, OSError, ImportError, BrokenExecutor) as error:
        print(f"fastifd: error: {error or type(error).__name__}", file=sys.stderr)
        return 2
    except Terminated as stop:
        with contextlib.suppress(OSError):  # the terminal may be gone
            print(f"fastifd: ended by {stop.signal.name}", file=sys.stderr)
        return 128 + stop.signal
    except KeyboardInterrupt:
        print("fastifd: interrupted", file=sys.stderr)
        return 130
    return 0
