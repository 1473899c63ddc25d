"""The library for services that consume a changelog, in a directory or on Kafka. It does not import Beam."""

import contextlib
import time
import weakref
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Set
from typing import Any, Self

import pyarrow as pa

from operators.files.locations import Location, changelog_chunks, open_changelog
from schemas.changelog import ChangelogChunk, Key, coloring_schema, keys_in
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


class ColorView(Mapping[Any, int]):
    """The color of every vertex after batch `batch_id`, which is -1 before the first.

    In the edge model it is that of every edge. A key is then a pair of ends in either order, and comes back as a tuple
    with the lesser first.

    It begins at the newest batch, by way of the newest snapshot, and moves only in `poll`, by whole batches. So it is
    always a proper coloring, also after `poll` has raised. Threads that share a view need a lock around it.
    """

    def __init__(self, location: Location, *, kafka_config: Location | None = None, wait: bool = True) -> None:
        """Opens a view. Where no run has written yet, it is empty until one does, or without `wait` is refused."""
        self.batch_id = -1
        self._location = location
        self._colors: dict[Key, int] = {}
        self._classes: defaultdict[int, set[Key]] | None = None
        with contextlib.ExitStack() as stack:
            self._changelog = stack.enter_context(open_changelog(location, kafka_config, may_be_vacant=wait))
            record = self._changelog.record()
            self._has_edges = record is not None and record.graph.model == "edge"
            self._join(self._changelog.snapshot())
            self._closer = weakref.finalize(self, stack.pop_all().close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getitem__(self, vertex: str | int | Collection[str | int]) -> int:
        if self._has_edges and isinstance(vertex, tuple | list | Set) and len(vertex) == 2:
            lesser, greater = sorted(map(str, vertex))  # code points sort as their UTF-8 bytes do
            return self._colors[lesser, greater]
        return self._colors[str(vertex)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._colors)

    def __len__(self) -> int:
        return len(self._colors)

    def __repr__(self) -> str:
        colored = "edges" if self._has_edges else "vertices"
        return f"<ColorView of {self._location}: {len(self):,} {colored} after batch {self.batch_id}>"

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

    def members(self, color: int) -> set[Any]:
        """The keys of one color. No two of them conflict."""
        if self._classes is None:
            self._classes = defaultdict(set)
            for vertex, its_color in self._colors.items():
                self._classes[its_color].add(vertex)
        return set(self._classes.get(color, ()))

    def to_arrow(self) -> pa.Table:
        """A table of `vertex`, in the edge model `other`, and `color`, sorted by key."""
        keys = sorted(self._colors)
        colors = [self._colors[key] for key in keys]
        if self._has_edges:
            ends = ([key[end] for key in keys] for end in (0, 1))
            return pa.table([*ends, colors], schema=coloring_schema("edge"))
        return pa.table([keys, colors], schema=coloring_schema("vertex"))

    def close(self) -> None:
        """Ends the connection to Kafka. The colors stay readable."""
        self._closer()

    def _join(self, snapshot: tuple[int, pa.Table] | None) -> None:
        if snapshot:
            self.batch_id, coloring = snapshot
            self._colors = dict(zip(self._keys_in(coloring), coloring["color"].to_pylist(), strict=True))
        try:
            for chunk in self._changelog.chunks(self.batch_id + 1):
                self._apply(chunk)
        except BatchesMissingError as error:
            # The run may just have taken a newer snapshot, and removed what that covers.
            newer = self._changelog.snapshot()
            if not newer or newer[0] <= self.batch_id:
                raise InputError(error.without_snapshot()) from None
            self._join(newer)

    def _keys_in(self, table: pa.Table) -> list[Key]:
        """The keys of a table, from which a view that was opened before its run also learns what is colored."""
        self._has_edges = "other" in table.column_names
        return keys_in(table)

    def _apply(self, chunk: ChangelogChunk) -> None:
        colors = self._colors
        changes: dict[Key, int | None] = {}
        columns = (chunk.deltas[name].to_pylist() for name in ("batch_id", "old_color", "new_color"))
        for vertex, batch_id, old, new in zip(self._keys_in(chunk.deltas), *columns, strict=True):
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
