"""The error for a changelog that is wrong, and helpers that find the first one."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from schemas.errors import ChromastreamError


class Violation(ChromastreamError):
    """The changelog is wrong from this batch on."""

    def __init__(self, batch: int, cause: str) -> None:
        super().__init__(f"batch {batch}: {cause}")
        self.batch = int(batch)


def earliest(violations: Iterable[Violation]) -> Violation | None:
    """The violation of the lowest batch, and within it the first found: causes are checked before their effects."""
    return min(violations, key=lambda violation: violation.batch, default=None)


def first_where(wrong: NDArray[np.bool_], batch: NDArray[np.integer] | None = None) -> Iterator[int]:
    """The index of the wrong row that has the lowest batch, if any is wrong. By default rows are in batch order."""
    rows = np.flatnonzero(wrong)
    if len(rows):
        yield int(rows[0 if batch is None else batch[rows].argmin()])
