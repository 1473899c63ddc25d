"""The current coloring of a run, for a service that follows its changelog."""

import contextlib
import inspect
import threading
import time
import weakref
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Set
from typing import Self

import pyarrow as pa

from chromastream_client.batches import Batch, split_batches
from chromastream_client.errors import BatchesMissingError, ChromastreamError, InputError
from chromastream_client.locations import Location, open_changelog
from chromastream_client.mapping import ColorMapping
from chromastream_client.tables import ChangelogChunk, Key, coloring_schema, keys_in

_WAIT_SECONDS = 0.25  # of one read for `async for`, and so about the longest that it outlives a cancelled task


class ColorView(ColorMapping):
    """The color of every vertex after batch `batch_id`, which is -1 before the first.

    In the edge model it is that of every edge. A key is then a pair of ends in either order, and comes back as a tuple
    with the lesser first.

    It begins at the newest batch, by way of the newest snapshot, and moves only in `poll` or `async for`, by whole
    batches. So it is always a proper coloring, also after an error. Threads that share a view need a lock around it.

    >>> with ColorView("out") as view:
    ...     view.poll(timeout=0.1), view.batch_id, view["alice"] != view["bob"], sorted(view.members(view["alice"]))
    (0, 1, True, ['alice', 'carol'])
    """

    def __init__(
        self,
        location: Location,
        *,
        kafka_config: Location | None = None,
        wait: bool = True,
        on_batch: Callable[[Batch], object] | None = None,
    ) -> None:
        """Opens a view. Where no run has written yet, it is empty until one does, or without `wait` is refused.

        `on_batch` is called with each later batch, when the view shows the coloring after just that batch.
        """
        if on_batch is not None and (not callable(on_batch) or inspect.iscoroutinefunction(on_batch)):
            raise InputError("on_batch must be a plain function; with asyncio, use `async for batch in view`")
        super().__init__()
        self.batch_id = -1
        self._location = location
        self._on_batch = on_batch
        self._reading = threading.RLock()  # a cancelled `async for` leaves its read to end in the background
        with contextlib.ExitStack() as stack:
            self._changelog = stack.enter_context(open_changelog(location, kafka_config, may_be_vacant=wait))
            run = self._changelog.run()
            self._has_edges = run is not None and run.model == "edge"
            self._join(self._changelog.snapshot())
            self._closer = weakref.finalize(self, stack.pop_all().close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    async def __aiter__(self) -> AsyncIterator[Batch]:
        """Applies and yields each batch as it comes, until the view is closed.

        Only the waiting is done in a thread. The view changes in the event loop, so other tasks read it without a lock.
        """
        import asyncio  # slow to import

        self._refuse_closed()
        while self._closer.alive:
            chunk = await asyncio.to_thread(self._next_chunk, self.batch_id + 1)
            for batch in self._apply_each(chunk) if chunk else ():
                yield batch
                await asyncio.sleep(0)  # a backlog must not starve the other tasks

    def __getitem__(self, vertex: str | int | Collection[str | int]) -> int:
        if self._has_edges and isinstance(vertex, tuple | list | Set) and len(vertex) == 2:
            lesser, greater = sorted(map(str, vertex))  # code points sort as their UTF-8 bytes do
            return self._colors[lesser, greater]
        return self._colors[str(vertex)]

    def __repr__(self) -> str:
        colored = "edges" if self._has_edges else "vertices"
        return f"<ColorView of {self._location}: {len(self):,} {colored} after batch {self.batch_id}>"

    def poll(self, timeout: float = 0.0) -> int:
        """Applies the batches that have come, and returns how many. If none has, it waits up to `timeout` seconds."""
        self._refuse_closed()
        before, deadline = self.batch_id, time.monotonic() + timeout
        while True:
            with self._reading:
                for chunk in self._changelog.follow(self.batch_id + 1, max(deadline - time.monotonic(), 0)):
                    if not self._on_batch:
                        self._apply(chunk.deltas, chunk.batches.num_rows)
                        continue
                    deque(self._apply_each(chunk), maxlen=0)
                    if not self._closer.alive:
                        break
            if self.batch_id > before or time.monotonic() >= deadline:
                return self.batch_id - before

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
                self._apply(chunk.deltas, chunk.batches.num_rows)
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

    def _refuse_closed(self) -> None:
        if not self._closer.alive:
            raise InputError(f"the view of {self._location} is closed")

    def _next_chunk(self, start: int) -> ChangelogChunk | None:
        with self._reading:
            try:
                return next(self._changelog.follow(start, _WAIT_SECONDS), None)
            except ChromastreamError:
                if self._closer.alive:
                    raise
                return None

    def _apply_each(self, chunk: ChangelogChunk) -> Iterator[Batch]:
        """Applies the batches one by one. It stops if whoever is told of one closes the view, or moves it on."""
        for batch in split_batches(chunk):
            if batch.id != self.batch_id + 1 or not self._closer.alive:
                return
            self._apply(batch.deltas, 1)
            if self._on_batch:
                self._on_batch(batch)
            yield batch

    def _apply(self, deltas: pa.Table, batches: int) -> None:
        colors = self._colors
        changes: dict[Key, int | None] = {}
        columns = (deltas[name].to_pylist() for name in ("batch_id", "old_color", "new_color"))
        for vertex, batch_id, old, new in zip(self._keys_in(deltas), *columns, strict=True):
            held = changes[vertex] if vertex in changes else colors.get(vertex)
            if held != old:
                raise InputError(
                    f"batch {batch_id} of {self._location} recolors {vertex!r} from {old}, but its color was {held}; "
                    "the changelog has been altered, so check it with `verify`"
                )
            changes[vertex] = new
        self._change(changes)
        self.batch_id += batches
