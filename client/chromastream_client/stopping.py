"""Tells code that waits for a broker or a pool that the user has asked the run to stop.

The wait may be on any thread, and within Beam, which copies its operators. So the signal is the process's.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from chromastream_client.errors import ChromastreamError

_SIGNALS: list[threading.Event] = []


class StoppedError(ChromastreamError):
    """The run was stopped while it waited. Nothing is lost, as after a crash."""


@contextmanager
def stopped_by(signal: threading.Event) -> Iterator[None]:
    """While this lasts, setting `signal` ends the waits in this process."""
    _SIGNALS.append(signal)
    try:
        yield
    finally:
        _SIGNALS.remove(signal)


def raise_if_stopped(awaited: str) -> None:
    if any(signal.is_set() for signal in _SIGNALS):
        raise StoppedError(f"stopped while waiting for {awaited}")
