"""The library for services that consume a changelog, in a directory or on Kafka. It does not import Beam."""

import contextlib
import time
import weakref
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Self

import pyarrow as pa

from operators.files.locations import Location, changelog_chunks, open_changelog
from schemas.changelog import COLORING, ChangelogChunk
from schemas.changelog_batch import Batch, BatchesMissingError, split_batches
from schemas.errors import InputError

__all__ = ["ColorView", "read_changelog"]


def read_changelog(
    location: Location, *, follow: bool = False, start: int = 0, kafka_config: Location | None = None
) -> Iterator[Batch]:
    """The batches from `start` up to the newest, each whole and once. With `follow`, it goes on as they are written.

    A missing batch is an error, never skipped.
    """
    for chunk in changelog_chunks(location, kafka_config, start, follow):
        yield from split_batches(chunk)


class ColorView(Mapping[str, int]):
    """The color of every vertex after batch `batch_id`, which is -1 before the first.

    It begins at the newest batch, by way of the newest snapshot, and moves only in `poll`, by whole batches. So it is
    always a proper coloring, also after `poll` has raised. Threads that share a view need a lock around it.
    """

    def __init__(self, location: Location, *, kafka_config: Location | None = None, wait: bool = True) -> None:
        """Opens a view. Where no run has written yet, it is empty until one does, or without `wait` is refused."""
        self.batch_id = -1
        self._location = location
        self._colors: dict[str, int] = {}
        self._classes: defaultdict[int, set[str]] | None = None
        with contextlib.ExitStack() as stack:
            self._changelog = stack.enter_context(open_changelog(location, kafka_config, may_be_vacant=wait))
            self._join(self._changelog.snapshot())
            self._closer = weakref.finalize(self, stack.pop_all().close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getitem__(self, vertex: str | int) -> int:
        return self._colors[str(vertex)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._colors)

    def __len__(self) -> int:
        return len(self._colors)

    def __repr__(self) -> str:
        return f"<ColorView of {self._location}: {len(self):,} vertices after batch {self.batch_id}>"

    def poll(self, timeout: float = 0.0) -> int:
        """Applies the batches that have come, and returns how many. If none has, it waits up to `timeout` seconds."""
        if not self._closer.alive:
            raise InputError(f"the view of {self._location} is closed")
        before, deadline = self.batch_id, time.monotonic() + timeout
        while True:
            for chunk in self._changelog.follow(self.batch_id + 1, max(deadline - time.monotonic(), 0)):
                self._apply(chunk)
            if self.batch_id > before or time.monotonic() >= deadline:
                return self.batch_id - before

    def members(self, color: int) -> set[str]:
        """The vertices of one color. No two of them are adjacent."""
        if self._classes is None:
            self._classes = defaultdict(set)
            for vertex, its_color in self._colors.items():
                self._classes[its_color].add(vertex)
        return set(self._classes.get(color, ()))

    def to_arrow(self) -> pa.Table:
        """A table of `vertex` and `color`, sorted by vertex."""
        vertices = sorted(self._colors)
        return pa.table([vertices, [self._colors[vertex] for vertex in vertices]], schema=COLORING)

    def close(self) -> None:
        """Ends the connection to Kafka. The colors stay readable."""
        self._closer()

    def _join(self, snapshot: tuple[int, pa.Table] | None) -> None:
        if snapshot:
            self.batch_id, coloring = snapshot
            self._colors = dict(zip(coloring["vertex"].to_pylist(), coloring["color"].to_pylist(), strict=True))
        try:
            for chunk in self._changelog.chunks(self.batch_id + 1):
                self._apply(chunk)
        except BatchesMissingError as error:
            # The run may just have taken a newer snapshot, and removed what that covers.
            newer = self._changelog.snapshot()
            if not newer or newer[0] <= self.batch_id:
                raise InputError(error.without_snapshot()) from None
            self._join(newer)

    def _apply(self, chunk: ChangelogChunk) -> None:
        colors = self._colors
        changes: dict[str, int | None] = {}
        columns = (chunk.deltas[name].to_pylist() for name in ("batch_id", "vertex", "old_color", "new_color"))
        for batch_id, vertex, old, new in zip(*columns, strict=True):
            held = changes[vertex] if vertex in changes else colors.get(vertex)
            if held != old:
                raise InputError(
                    f"batch {batch_id} of {self._location} recolors {vertex!r} from {old}, but its color was {held}; "
                    "the changelog has been altered, so check it with `verify`"
                )
            changes[vertex] = new
        if self._classes is not None:
            for vertex, new in changes.items():
                if vertex in colors:
                    self._classes[colors[vertex]].remove(vertex)
                if new is not None:
                    self._classes[new].add(vertex)
        for vertex, new in changes.items():
            if new is None:
                colors.pop(vertex, None)
            else:
                colors[vertex] = new
        self.batch_id += chunk.batches.num_rows
