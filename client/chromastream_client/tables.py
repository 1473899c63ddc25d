"""The changelog's tables. The constants are those of format 1, which every model but the edge model writes.

A reader finds the model in the run's record, as `changelog.run().model`.
"""

from dataclasses import dataclass

import pyarrow as pa

FORMAT_KEY = "chromastream.format"
FORMAT = 2  # the newest that this release reads
FORMAT_1 = {FORMAT_KEY: "1"}

TIME = pa.timestamp("us", tz="UTC")

Key = str | tuple[str, str]  # what has a color: a vertex, or an edge by its ends, the lesser first

DELTAS = pa.schema(
    [
        ("batch_id", pa.int64()),
        ("event_time", TIME),
        ("vertex", pa.string()),
        ("old_color", pa.int32()),
        ("new_color", pa.int32()),
    ],
    metadata=FORMAT_1,
)

SUMMED = ("events", "ignored", "late", "inserted", "deleted", "recolored")  # counts of what a batch did
LATEST = ("vertices", "edges", "colors", "palette", "lower_bound")  # counts of the graph after it
BATCH_COUNTS = ("events", "ignored", "late", "inserted", "deleted", *LATEST, "recolored")
BATCHES = pa.schema(
    [("batch_id", pa.int64()), ("event_time", TIME), *((name, pa.int64()) for name in BATCH_COUNTS)],
    metadata=FORMAT_1,
)

# The batches of a run that has been given --max-colors or --vertices.
BATCHES_WITH_OVERFLOW = BATCHES.append(pa.field("overflow", pa.int64()))
GAUGES = (*LATEST, "overflow")  # those that the summary and the metrics always have

# A whole coloring: the rows of a snapshot.
COLORING = pa.schema([("vertex", pa.string()), ("color", pa.int32())], metadata=FORMAT_1)
_CLIQUE_KEY = b"chromastream.clique"

# `place` is a file and line, or a topic, partition and offset. `raw` is null for a record without a value.
DEAD_LETTERS = pa.schema(
    [("place", pa.string()), ("reason", pa.string()), ("raw", pa.binary())],
    metadata=FORMAT_1,
)

# A row for each batch and each partition that gave it events. Of the well-formed events in the records `first_offset`
# to `last_offset`, the batch leaves out the first `skip` and takes the next `events`: a record can span batches.
# The batch's order is a stable sort of its ranges, lowest partition first, by the greatest time so far in each range.
RANGES = pa.schema(
    [(name, pa.int64()) for name in ("batch_id", "partition", "first_offset", "last_offset", "skip", "events")],
    metadata=FORMAT_1,
)


def format_of(model: str) -> int:
    """The format that a model's changelog has: the oldest that can hold it, so that older consumers go on reading."""
    return 2 if model == "edge" else 1


def deltas_schema(model: str) -> pa.Schema:
    return _for_model(DELTAS, model)


def batches_schema(has_overflow: bool, model: str = "vertex") -> pa.Schema:
    return _for_model(BATCHES_WITH_OVERFLOW if has_overflow else BATCHES, model)


def coloring_schema(model: str) -> pa.Schema:
    return _for_model(COLORING, model)


def snapshot_schema(clique: int, model: str = "vertex") -> pa.Schema:
    """The schema of a snapshot whose first `clique` rows are the clique behind its batch's `lower_bound`."""
    schema = coloring_schema(model)
    return schema.with_metadata({**schema.metadata, _CLIQUE_KEY: str(clique)})


def clique_in(snapshot: pa.Table) -> pa.ChunkedArray | None:
    """The `vertex` of the rows that a snapshot gives as its clique, or None for one of the first release."""
    size = (snapshot.schema.metadata or {}).get(_CLIQUE_KEY, b"")
    return snapshot["vertex"][: int(size)] if size.isdigit() and len(size) < 11 else None


def colored_count(model: str) -> str:
    """The column of the batches that counts what has a color."""
    return "edges" if model == "edge" else "vertices"


def keys_in(table: pa.Table) -> list[Key]:
    """What each row of deltas or of a coloring is about."""
    vertices = table["vertex"].to_pylist()
    return list(zip(vertices, table["other"].to_pylist(), strict=True)) if "other" in table.column_names else vertices


def _for_model(schema: pa.Schema, model: str) -> pa.Schema:
    if format_of(model) == 1:
        return schema
    if "vertex" in schema.names:
        schema = schema.insert(schema.get_field_index("vertex") + 1, pa.field("other", pa.string()))
    return schema.with_metadata({FORMAT_KEY: str(format_of(model))})


@dataclass(frozen=True)
class ChangelogChunk:
    """Consecutive whole batches, which travel and commit together."""

    batches: pa.Table
    deltas: pa.Table


@dataclass(frozen=True)
class SourcedChunk(ChangelogChunk):
    """A chunk of the changelog that says where its events came from. Batches of files have no ranges."""

    ranges: pa.Table
