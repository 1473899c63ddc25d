"""Finds the table that the run was given as `--vertices`, and puts its rows before the events of batch 0."""

import pyarrow as pa

from operators.decode.logs.vertex_table import find_vertex_table, read_vertex_table
from pipelines.verify.reading.rows import integers
from pipelines.verify.reading.walk import BatchSpan
from schemas.errors import InputError
from schemas.events import EVENTS
from schemas.graph import declaring_events
from schemas.stored.run_record import RunRecord


def first_events(record: RunRecord, name: str | None) -> pa.Table:
    """The table's rows as events. It is looked for where the run read it, unless it is named."""
    if not (read := record.vertices):
        if name:
            raise InputError("the run was not given --vertices")
        return EVENTS.empty_table()
    advice = "name the table that the run read with --vertices FILE"
    try:
        file = find_vertex_table(name or read.name)
    except InputError as error:
        raise InputError(f"{error}; {advice}") from error
    if file.fingerprint != read.fingerprint:
        raise InputError(f"{file.name} differs from the --vertices that the run began with; {advice}")
    settings = next(segment.log for segment in reversed(record.segments) if segment.first_batch == 0)
    return declaring_events(read_vertex_table(file, settings), EVENTS)


def beginning_with(events: pa.Table, span: BatchSpan) -> BatchSpan:
    """The span with these events at the start of its first batch. None is ignored, as no vertex comes twice."""
    sizes = integers(span.batches, "events").copy()
    sizes[0] += events.num_rows
    batches = span.batches.set_column(span.batches.schema.get_field_index("events"), "events", [sizes])
    return BatchSpan(batches, span.deltas, pa.concat_tables([events, span.events]))
