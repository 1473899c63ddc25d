"""The pool in this process: one worker, or partitions, which may be spread over MPI ranks that follow this one."""

import dataclasses
from typing import Any

import numpy as np
import pyarrow as pa

from chromastream_client.tables import GAUGES
from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.algorithms import ALGORITHMS
from gpu_worker.algorithms.pool_worker import PoolWorker
from gpu_worker.batches import NO_COLOR, BatchTooLargeError, Counts, UnsupportedGraphError
from gpu_worker.devices import choose_vector_path, open_device, usable_cores
from gpu_worker.pool.columns import (
    ListedEvents,
    event_columns,
    names_in,
    string_column,
    table_of,
    times_or_none,
    vertex_columns,
    vertex_table,
)
from gpu_worker.pool.protocol import (
    NAMED_DELTAS,
    POOL_COUNTS,
    EventBatches,
    NamedBatches,
    Part,
    UnsupportedEventsError,
)
from gpu_worker.pool.ranks import Ranks
from gpu_worker.settings import MAX_PARTITIONS, ColoringSettings
from gpu_worker.workers import check_settings, parse_algorithm, refusal_of_declarations
from schemas.errors import ChromastreamError, InputError
from schemas.events import NO_TIME, Op
from schemas.graph import (
    COUNTERS,
    DECLARATIONS,
    LAYOUT,
    LOCAL_IDS,
    VERTICES,
    GraphSettings,
    arcs_schema,
    declaring_events,
    events_schema,
    snapshot_schemas,
)

# A rebuild gathers the core on one partition, and this many ends of edges take that one about 50 MB.
MAX_CORE_ENDS = 1 << 21

# A rebuild that is under way has a counter for each vertex id.
_COUNTERS_PER_READ = 1 << 17

ListedDeltas = tuple[list[str], list[int], list[int], dict[str, int]]  # names, old and new colors, and the last gauges

# What a pool has been given so far. The steps between these two are the places of a snapshot's tables.
_NOTHING, _ADOPTED, _FILLED = -1, 100, 101


def open_native_pool(settings: ColoringSettings, graph: GraphSettings, ranks: Ranks | None) -> _native.NativePool:
    check_settings(settings, graph)
    name, options = parse_algorithm(settings.algorithm)
    kind = _native.GraphKind(graph.directed, graph.edge_ttl is not None)
    if name in ALGORITHMS:
        return _native.SinglePool(PoolWorker(ALGORITHMS[name], options), kind)
    algorithm = options.native()
    algorithm.max_colors, algorithm.balance = settings.max_colors or 0, settings.balance
    if graph.model != "vertex":
        choose_vector_path()
        return _native.SinglePool(_native.Model[graph.model], algorithm, kind)
    if (settings.partitions or 1) == 1:
        return _native.SinglePool(open_device(settings.device, settings.threads), algorithm, kind)

    threads = settings.threads or (ranks.cores if ranks else usable_cores())
    place = ranks.place if ranks else None

    def open_own_device(partition: int, held: int) -> _native.Device:
        return open_device(settings.device, max(1, threads // held), partition if place is None else place)

    layout = _native.PartitionLayout(settings.partitions, settings.ghost_layers)
    return _native.PartitionedPool(layout, algorithm, kind, ranks, open_own_device, threads, MAX_CORE_ENDS)


class _WorkGuard:
    """The context of a call into the native pool. After one has failed, it refuses all others."""

    is_broken = False

    def __enter__(self) -> None:
        if self.is_broken:
            raise ChromastreamError("this pool has failed in the middle of a request; open a new one")

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is not None:
            self.is_broken = True
            if isinstance(error, _native.InvalidInput):
                raise InputError(str(error)) from None


class InProcessPool:
    """A `Pool` around the native one, which trusts the order of the calls. One thread at a time may use it."""

    def __init__(self, settings: ColoringSettings, graph: GraphSettings, ranks: Ranks | None = None) -> None:
        self.native = open_native_pool(settings, graph, ranks)
        self.partitions = settings.partitions or 1
        self._graph = graph
        self._algorithm = settings.algorithm
        name, options = parse_algorithm(settings.algorithm)
        self._honors_constraints = name == "lvcu"
        self._layout = {
            "algorithm": f"{name}:" + ",".join(f"{key}={value}" for key, value in dataclasses.asdict(options).items()),
            "partitions": self.partitions,
            "ghost_layers": settings.ghost_layers if self.partitions > 1 else 1,
            "version": _native.COUNTERS_VERSION,
        }
        self._stored_layout: dict[str, Any] = {}
        self._stored_counters = pa.Table.from_batches([], COUNTERS)
        self._unread_counters = pa.Table.from_batches([], COUNTERS)
        self._given = _NOTHING
        self._working = _WorkGuard()

    def color(self, batches: EventBatches) -> NamedBatches:
        self._require_filled()
        columns = self._apply_batches(batches, recolors=True)
        deltas = [string_column(*columns["vertex"]), columns["old_color"], columns["new_color"]]
        counts = [columns["ends"], *(columns[name] for name in POOL_COUNTS.names[1:])]
        return NamedBatches(
            pa.Table.from_arrays(deltas, schema=NAMED_DELTAS),
            pa.Table.from_arrays(counts, schema=POOL_COUNTS),
            self.clique(),
            columns["color_seconds"],
        )

    def color_to_lists(self, events: pa.Table | ListedEvents, ends: Counts, event_times: Counts) -> ListedDeltas:
        """As `color`, for a caller that wants Python's own objects."""
        self._require_filled()
        columns = self._apply(events, ends, event_times, recolors=True)
        gauges = {name: columns[name].item(-1) for name in GAUGES}
        return names_in(*columns["vertex"]), columns["old_color"].tolist(), columns["new_color"].tolist(), gauges

    def clique(self) -> pa.Table:
        """The VERTICES behind the last `lower_bound`, as `finish_restore` takes them."""
        with self._working:
            return vertex_table(*self.native.clique())

    def read(self, part: Part, restarts: bool) -> pa.Table:
        self._require_filled()
        with self._working:
            match part:
                case "layout":
                    return pa.Table.from_pylist([self._layout] * restarts, LAYOUT)
                case "counters":
                    return self._read_counters(restarts)
                case "local_ids":
                    return table_of(self.native.read_local_ids(restarts), LOCAL_IDS)
                case "vertices":
                    return vertex_table(*self.native.read_vertices(restarts))
                case "arcs":
                    return table_of(self.native.read_arcs(restarts), arcs_schema(self._graph))
                case "declarations":
                    return self._read_declarations(restarts)
                case "clique":
                    return vertex_table(*self.native.witness()) if restarts else VERTICES.empty_table()

    def restore(self, table: pa.Table) -> None:
        schemas = snapshot_schemas(self._graph)
        place = schemas.index(table.schema) if table.schema in schemas else _NOTHING
        if place < max(self._given, 0) or (place == 0) != (self._given == _NOTHING):
            raise InputError("a snapshot's tables must come in their order, from the layout on, and before any batch")
        self._given = place
        if table.schema == DECLARATIONS:
            events = declaring_events(table, events_schema(self._graph))
            self._apply(events, np.array([len(events)]), np.array([NO_TIME]), recolors=False)
            return
        is_same_layout = self._stored_layout == self._layout
        with self._working:
            if table.schema == LAYOUT:
                if table.num_rows != 1 or not 1 <= table["partitions"][0].as_py() <= MAX_PARTITIONS:
                    raise InputError(f"a layout is one row, with 1 to {MAX_PARTITIONS:,} partitions")
                (self._stored_layout,) = table.to_pylist()
            elif table.schema == VERTICES:
                self.native.restore_vertices(vertex_columns(table), self._stored_layout["partitions"])
            elif table.schema == arcs_schema(self._graph):
                self.native.restore_arcs(table["src"].to_numpy(), table["dst"].to_numpy(), times_or_none(table))
            elif table.schema == COUNTERS and is_same_layout:
                self._stored_counters = pa.concat_tables([self._stored_counters, table])
            elif is_same_layout and self._stored_counters.num_rows:
                self.native.restore_local_ids(*(column.to_numpy() for column in table.columns))

    def adopt(self, batches: EventBatches, deltas: pa.Table) -> None:
        if self._given == _FILLED or self._stored_counters.num_rows:
            raise InputError("batches can be adopted only while a pool is filled, and without a snapshot's counters")
        self._given = _ADOPTED
        self._apply_batches(batches, recolors=False)
        colored = deltas.filter(deltas["new_color"].to_numpy() != NO_COLOR)
        unknown = np.zeros(colored.num_rows, np.int32)
        vertices = pa.table([unknown, colored["vertex"], colored["new_color"], unknown], schema=VERTICES)
        with self._working:
            self.native.set_colors(vertex_columns(vertices))

    def finish_restore(self, clique: pa.Table) -> None:
        if self._given == _FILLED:
            raise InputError("only a pool that is being filled can finish that")
        self._given = _FILLED
        counters = (column.to_numpy() for column in self._stored_counters.columns)
        try:
            with self._working:
                self.native.finish_restore(vertex_columns(clique), *counters)
        except UnsupportedGraphError as refusal:
            raise self._with_names("the stored graph", refusal) from refusal

    def partition_stats(self) -> list[dict[str, int]]:
        with self._working:
            return self.native.stats() if self.partitions > 1 else []

    def close(self) -> None:
        """Frees the graph, which must not wait for a collection: a refill is about to build another."""
        self.native, self._working.is_broken = None, True

    def _read_counters(self, restarts: bool) -> pa.Table:
        counters = table_of(self.native.counters(), COUNTERS) if restarts else self._unread_counters
        is_last = counters.num_rows <= _COUNTERS_PER_READ
        self._unread_counters = COUNTERS.empty_table() if is_last else counters.slice(_COUNTERS_PER_READ)
        return counters.slice(0, _COUNTERS_PER_READ)

    def _read_declarations(self, restarts: bool) -> pa.Table:
        while self.native.has_declarations:
            vertices, restarts = vertex_table(*self.native.read_vertices(restarts)), False
            if not vertices.num_rows:
                break
            offsets, text = self.native.constraints_of(vertices["id"].to_numpy())
            if len(text):
                rows = pa.table([vertices["name"], string_column(offsets, text)], DECLARATIONS.names)
                return rows.filter(np.diff(offsets) > 0).cast(DECLARATIONS)
        return DECLARATIONS.empty_table()

    def _apply_batches(self, batches: EventBatches, recolors: bool) -> dict[str, Any]:
        if batches.events.schema != events_schema(self._graph):
            raise InputError(f"the events must have the columns {', '.join(events_schema(self._graph).names)}")
        return self._apply(batches.events, batches.ends, batches.event_times, recolors, batches.first_batch)

    def _apply(
        self, events: pa.Table | ListedEvents, ends: Counts, event_times: Counts, recolors: bool, first_batch: int = 0
    ) -> dict[str, Any]:
        if not self._honors_constraints:
            self._refuse_declarations(events)
        horizons = event_times  # arcs live while their newest insert is after this
        if lifetime := self._graph.edge_ttl:
            horizons = np.maximum(event_times, NO_TIME + lifetime) - lifetime
        columns, done = event_columns(events), np.zeros(1, np.int64)
        try:
            with self._working:
                return self.native.apply(columns, ends, horizons, recolors, done)
        except UnsupportedGraphError as refusal:
            raise self._with_names(f"batch {first_batch + done[0]}", refusal) from refusal
        except _native.BatchTooLarge:
            raise BatchTooLargeError(f"there is no memory for batch {first_batch + done[0]}") from None

    def _refuse_declarations(self, events: pa.Table | ListedEvents) -> None:
        if isinstance(events, ListedEvents):
            if events.op != Op.INSERT_VERTEX:
                return
            events = events.to_table()
        declares = events["op"].to_numpy() == Op.INSERT_VERTEX
        try:
            reason = declares.any() and refusal_of_declarations(self._algorithm, events["dst"].filter(declares))
        except pa.ArrowInvalid:
            raise InputError("the constraints of an insert_vertex are malformed") from None
        if reason:
            raise UnsupportedEventsError(reason)

    def _with_names(self, place: str, refusal: UnsupportedGraphError) -> UnsupportedEventsError:
        u, v = string_column(*self.native.names(refusal.edge)).to_pylist()
        return UnsupportedEventsError(f"{place}, edge {u!r} - {v!r}: {refusal.reason}")

    def _require_filled(self) -> None:
        if self._given not in (_NOTHING, _FILLED):
            raise InputError("the pool is still being filled")
        self._given = _FILLED
