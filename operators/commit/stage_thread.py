"""The thread of one stage of a commit, which works on one thing while the stage before it prepares the next."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class StageThread:
    """Runs one task at a time. After a task has failed, every `start` and `wait` raises its error."""

    def __init__(self, name: str) -> None:
        self._executor = ThreadPoolExecutor(1, name)
        self._task: Future[None] | None = None

    def start(self, task: Callable[..., None], *arguments: Any) -> None:
        """Waits for the task before, and starts this one."""
        self.wait()
        self._task = self._executor.submit(task, *arguments)

    def wait(self) -> None:
        if self._task:
            self._task.result()

    def close(self) -> None:
        """Waits for the task under way, and drops any error."""
        self._executor.shutdown()
