"""What `verify` finds."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from schemas.errors import ChromastreamError


class Fault(ChromastreamError):
    """The changelog is wrong from this batch on."""

    def __init__(self, batch: int, cause: str) -> None:
        super().__init__(f"batch {batch}: {cause}")
        self.batch = int(batch)


def earliest(faults: Iterable[Fault]) -> Fault | None:
    """Within a batch, the one that was found first: so checks for causes come before checks for their effects."""
    return min(faults, key=lambda fault: fault.batch, default=None)


def first_where(wrong: NDArray[np.bool_], batch: NDArray[np.integer] | None = None) -> Iterator[int]:
    """The index of the wrong row that has the lowest batch, if any is wrong. By default rows are in batch order."""
    rows = np.flatnonzero(wrong)
    if len(rows):
        yield int(rows[0 if batch is None else batch[rows].argmin()])
