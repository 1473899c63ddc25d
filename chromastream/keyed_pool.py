"""The pipeline's own pool, in terms of a user's ids."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from chromastream.keywords import Keywords, flags_as_keywords
from chromastream.names import IdNames
from gpu_worker.batches import NO_COLOR
from gpu_worker.pool.columns import ListedEvents
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.pool.protocol import read_part
from schemas.events import NO_TIME, Int64s, times_of
from schemas.graph import events_schema
from schemas.models import BETWEEN_ENDS

SECOND = 1_000_000
_SPARE_NAMES = 1024
_SIDE = len("L:")


class KeyedDeltas(NamedTuple):
    """Deltas in the order of their batches. -1 is no color."""

    keys: list[Any]
    old_colors: list[int]
    new_colors: list[int]


class KeyedPool:
    """A pool with the names of its ids and the time of its events. A *key* is what has a color, as the user sees it."""

    def __init__(self, keywords: Keywords) -> None:
        self.keywords = keywords
        self.model, self.has_sides = keywords.graph.model, keywords.log.has_sides
        self.is_timed = keywords.graph.edge_ttl is not None
        with flags_as_keywords():
            self.pool = InProcessPool(keywords.coloring, keywords.graph)
        self.names = IdNames()
        self.gauges = dict.fromkeys(("vertices", "edges", "palette", "lower_bound", "overflow"), 0)
        self.event_time = NO_TIME
        self.untimed_events: int | None = 0  # None once an event has had a time
        self._keys_have_sides = keywords.log.bipartite and self.model != "shared"
        self._names_kept = 0

    def names_of(self, ids: Iterable[Hashable], side: str = "") -> list[str]:
        """The names of ids. Where the two ends are separate sets, those for a `side` begin with `L:` or `R:`."""
        if self._keys_have_sides:  # its keys are text, so 7 and "7" would have the same
            ids = [str(self.names.ids[self.names[vertex]]) for vertex in ids]
        names = list(map(self.names.__getitem__, ids))
        return [f"{side}:{name}" for name in names] if side and self.has_sides else names

    def name_of_key(self, key: Hashable) -> str:
        """The name of a vertex as the user sees it. In a bipartite graph, that is a left one unless it says `R:`."""
        if self._keys_have_sides and isinstance(key, str) and key.startswith(("L:", "R:")):
            return self.names_of([key[_SIDE:]], key[0])[0]
        return self.names_of([key], "L")[0]

    def times_for(self, count: int) -> Int64s:
        """The times of events that have none: the newest time, or if there never was one, their numbers as seconds."""
        if self.untimed_events is None:
            return np.full(count, self.event_time)
        return np.arange(self.untimed_events, self.untimed_events + count) * SECOND

    def apply(self, events: pa.Table | ListedEvents, has_times: bool, ends: Int64s | None = None) -> KeyedDeltas:
        """Applies events as one batch, or as batches with these ends."""
        ends = np.array([len(events)]) if ends is None else ends
        event_times = self._event_times(events, ends) if self.is_timed else ends  # then they are not looked at
        if not isinstance(events, ListedEvents):
            events = events.select(events_schema(self.keywords.graph).names)
        names, old_colors, new_colors, self.gauges = self.pool.color_to_lists(events, ends, event_times)
        if self.is_timed:
            self.event_time = int(event_times[-1])
            is_counted = not has_times and self.untimed_events is not None
            self.untimed_events = (self.untimed_events or 0) + len(events) if is_counted else None
        deltas = KeyedDeltas(self._keys_of(names), old_colors, new_colors)
        in_use = self.gauges["vertices"] + (self.gauges["edges"] if self.model == "shared" else 0)
        if len(self.names) > 2 * max(in_use, self._names_kept) + _SPARE_NAMES:
            self.forget_unused_ids()
        return deltas

    def colors(self) -> dict[Any, int]:
        """The color of every key, as the pool has it."""
        colors: dict[Any, int] = {}
        for table in read_part(self.pool, "vertices") if self.gauges["vertices"] else ():
            colored = table.filter(table["color"].to_numpy() != NO_COLOR)
            colors.update(zip(self._keys_of(colored["name"].to_pylist()), colored["color"].to_pylist(), strict=True))
        return colors

    def forget_unused_ids(self) -> None:
        """Lets go of the ids that are in the graph no more, so that memory follows the graph and not its history."""
        self.names.keep_only(self._names_in_use())
        self._names_kept = len(self.names)

    def _event_times(self, events: pa.Table | ListedEvents, ends: Int64s) -> Int64s:
        """The greatest time so far at the end of each batch."""
        times = events.times if isinstance(events, ListedEvents) else times_of(events)
        return np.maximum.accumulate(np.append(self.event_time, times))[ends]

    def _keys_of(self, names: list[str]) -> list[Any]:
        """The key of each of the pool's names. A name that no id was given, as from a file, stands for itself."""
        if not names:
            return []
        if self.model == "edge":
            ends = self._ids_of(BETWEEN_ENDS.join(names).split(BETWEEN_ENDS))
            return list(zip(ends[::2], ends[1::2], strict=True))
        return self._ids_of([name[_SIDE:] for name in names] if self.model == "shared" else names)

    def _ids_of(self, names: list[str]) -> list[Any]:
        ids = self.names.ids
        if self._keys_have_sides:
            return [f"{name[:_SIDE]}{ids.get(name[_SIDE:], name[_SIDE:])}" for name in names]
        return list(map(ids.get, names, names))

    def _names_in_use(self) -> Iterator[str]:
        for table in read_part(self.pool, "vertices"):
            ends = BETWEEN_ENDS.join(table["name"].to_pylist()).split(BETWEEN_ENDS)
            yield from (name[_SIDE:] for name in ends) if self.has_sides else ends
