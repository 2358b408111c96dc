"""Let a command clean up when it is told to end, as it does after Ctrl-C."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

# From `kill` or a batch system, from a terminal that closes, and from Ctrl-Break on Windows.
_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_RETRY_SECONDS = 0.05


class Terminated(KeyboardInterrupt):
    """A signal asked the process to end. Whatever gives way to Ctrl-C gives way to this."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)


def _is_cleaning_up() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _terminate(number: int, _: object) -> None:
    if not _is_cleaning_up():  # a closing session sends several signals in a row
        raise Terminated(number)


@contextlib.contextmanager
def ending_cleanly() -> Iterator[None]:
    """Meanwhile, signals that would kill the process raise Terminated. Ignored ones stay ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    deadly = [number for number in _ENDING if signal.getsignal(number) == signal.SIG_DFL]
    report = sys.unraisablehook

    def send_again(lost: Any) -> None:
        """Python drops what is raised in a finaliser or a callback, of which the compiler runs many."""
        if isinstance(lost.exc_value, Terminated):
            threading.Timer(_RETRY_SECONDS, signal.raise_signal, [lost.exc_value.signal]).start()
        else:
            report(lost)

    try:
        sys.unraisablehook = send_again
        for number in deadly:
            signal.signal(number, _terminate)
        yield
    finally:
        for number in deadly:
            signal.signal(number, signal.SIG_DFL)
        sys.unraisablehook = report
