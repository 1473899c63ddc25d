"""Reads the table of `--vertices`: a column `vertex`, and optionally `color` and `allowed`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import UnreadableError, mask, matches, shown
from operators.decode.fields.constraints import read_constraints
from operators.decode.fields.ids import read_ids
from operators.decode.logs.columns.constraints import ConstraintColumns
from operators.decode.logs.columns.layout import listed
from operators.decode.logs.decoding import errors_named_for
from operators.decode.logs.files import LogFile, find_files
from operators.decode.logs.formats import open_table
from operators.decode.logs.formats.delimited import DelimitedTable
from operators.decode.logs.table import VERTEX_TABLE, LogTable, RowChunk
from operators.decode.logs.unpacking import Unpacked
from schemas.errors import InputError
from schemas.graph import DECLARATIONS
from schemas.log_settings import CONSTRAINT_ROLES, LogSettings
from schemas.terminal import FORMULA, LOGGER, printable


def find_vertex_table(name: str) -> LogFile:
    if len(files := find_files([name])) > 1:
        raise InputError(f"--vertices takes one file, but {name} matches {len(files):,}")
    return files[0]


def read_vertex_table(file: LogFile, settings: LogSettings) -> pa.Table:
    """The rows as DECLARATIONS. Any bad row is an error, whatever `--on-error` says: a plan counts only whole."""
    with errors_named_for(file):
        table = open_table(Unpacked(file), settings.charset, VERTEX_TABLE)
        names = [name.casefold() for name in table.names or ()]
        if names.count("vertex") != 1:
            has = f"; it has {listed(table.names)}" if table.names else ""
            raise UnreadableError(f"it needs a header that names one column `vertex`, as in vertex,color,allowed{has}")
        vertex = names.index("vertex")
        constraints = ConstraintColumns(table, [], {vertex})
        if others := [name for name in names if name not in ("vertex", "colour", "", *CONSTRAINT_ROLES)]:
            LOGGER.info("%s", printable(f"{file.name}: only vertex, color and allowed are read, not {listed(others)}"))

        def chunks() -> Iterator[RowChunk]:
            return filter(len, table.rows([vertex, *constraints.columns], [vertex]))

        tables = [DECLARATIONS.empty_table()]
        for rows in chunks():
            errors, every_row = rows.row_errors, np.arange(len(rows))
            ids = _as_in_events(read_ids(rows.columns[vertex], "vertex", errors), table, settings.bipartite)
            color, allowed = (constraints.read(rows, role, every_row) for role in CONSTRAINT_ROLES)
            texts = read_constraints(color, allowed, settings.max_colors, errors)
            if errors:
                raise InputError(f"{file.name}, {rows.origin(min(errors))[0]}: {errors[min(errors)]}")
            tables.append(pa.table([ids, texts], schema=DECLARATIONS))
        declarations = pa.concat_tables(tables)
        if repeat := _first_repeat(declarations["name"]):
            first, second = (_place_of(row, chunks()) for row in repeat)
            name = shown(declarations["name"][repeat[0]])
            raise InputError(f"{file.name}, {second}: the vertex {name} is already in {first}")
    return declarations


def _as_in_events(ids: pa.Array, table: LogTable, bipartite: bool) -> pa.Array:
    """Undoes the mark with which `tail` keeps an id from being a formula, and gives an id without a side the left."""
    if isinstance(table, DelimitedTable) and (is_marked := mask(pc.starts_with(ids, "'"))).any():
        plain = [text[1:] if FORMULA.match(text[1:]) else text for text in ids.filter(is_marked).to_pylist()]
        ids = pc.replace_with_mask(ids, is_marked, pa.array(plain, pa.string()))
    return pc.if_else(matches(ids, "^[LR]:"), ids, pc.binary_join_element_wise("L:", ids, "")) if bipartite else ids


def _first_repeat(ids: pa.ChunkedArray) -> tuple[int, int] | None:
    """The two rows of the first id that comes again. Until then, each row's id is numbered as the row is."""
    numbers = ids.combine_chunks().dictionary_encode().indices.to_numpy()
    repeats = np.flatnonzero(numbers != np.arange(len(numbers)))
    return (int(numbers[repeats[0]]), int(repeats[0])) if len(repeats) else None


def _place_of(row: int, chunks: Iterator[RowChunk]) -> str:
    while row >= len(rows := next(chunks)):
        row -= len(rows)
    return rows.origin(row)[0]
