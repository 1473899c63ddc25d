"""Turns Ctrl-C and SIGTERM into a request to stop."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stop(threading.Event):
    """An event that the first signal sets. A second one ends the process at once, which loses nothing."""

    exit_status = 1  # if the runner has stopped the job, and not a signal

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        handlers = [signal.signal(number, self._handle) for number in _SIGNALS]
        try:
            yield
        finally:
            for number, handler in zip(_SIGNALS, handlers, strict=True):
                signal.signal(number, handler)

    def _handle(self, number: int, _frame: object) -> None:
        if self.is_set():
            os._exit(128 + number)
        self.exit_status = 128 + number
        self.set()
        if os.isatty(2):
            os.write(2, b"\nFinishing the batch. Press Ctrl-C again to stop at once; nothing is lost either way.\n")
