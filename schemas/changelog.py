"""The changelog's tables."""

from dataclasses import dataclass

import pyarrow as pa

from schemas.events import TIME

FORMAT_KEY = "chromastream.format"
FORMAT = 1
_METADATA = {FORMAT_KEY: str(FORMAT)}

DELTAS = pa.schema(
    [
        ("batch_id", pa.int64()),
        ("event_time", TIME),
        ("vertex", pa.string()),
        ("old_color", pa.int32()),
        ("new_color", pa.int32()),
    ],
    metadata=_METADATA,
)

SUMMED = ("events", "ignored", "late", "inserted", "deleted", "recolored")  # counts of what a batch did
LATEST = ("vertices", "edges", "colors", "palette", "lower_bound")  # counts of the graph after it
BATCH_COUNTS = ("events", "ignored", "late", "inserted", "deleted", *LATEST, "recolored")
BATCHES = pa.schema(
    [("batch_id", pa.int64()), ("event_time", TIME), *((name, pa.int64()) for name in BATCH_COUNTS)],
    metadata=_METADATA,
)

# The batches of a run that has been given --max-colors or --vertices.
BATCHES_WITH_OVERFLOW = BATCHES.append(pa.field("overflow", pa.int64()))
GAUGES = (*LATEST, "overflow")  # those that the summary and the metrics always have


def batches_schema(has_overflow: bool) -> pa.Schema:
    return BATCHES_WITH_OVERFLOW if has_overflow else BATCHES


# A whole coloring: the rows of a snapshot.
COLORING = pa.schema([("vertex", pa.string()), ("color", pa.int32())], metadata=_METADATA)
_CLIQUE_KEY = b"chromastream.clique"


def snapshot_schema(clique: int) -> pa.Schema:
    """The schema of a snapshot whose first `clique` rows are the clique behind its batch's `lower_bound`."""
    return COLORING.with_metadata({**COLORING.metadata, _CLIQUE_KEY: str(clique)})


def clique_in(snapshot: pa.Table) -> pa.ChunkedArray | None:
    """The vertices that a snapshot gives as its clique, or None for one of the first release, which gave none."""
    size = (snapshot.schema.metadata or {}).get(_CLIQUE_KEY, b"")
    return snapshot["vertex"][: int(size)] if size.isdigit() and len(size) < 11 else None


@dataclass(frozen=True)
class ChangelogChunk:
    """Consecutive whole batches, which travel and commit together."""

    batches: pa.Table
    deltas: pa.Table
