"""Reads the table of `--vertices`: a column `vertex`, and optionally `color`, `allowed` and an edge's `other`."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, UnreadableError, mask, matches, shown
from operators.decode.fields.constraints import read_constraints
from operators.decode.fields.edges import declared_names
from operators.decode.fields.ids import is_blank, on_side, read_ids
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
from schemas.models import BETWEEN_ENDS, TASK_PREFIX, key_columns
from schemas.terminal import FORMULA, LOGGER, printable

_SUM = re.compile(r"(?i)(?:L:)?(?:(?:grand )?total|sum):?")


def find_vertex_table(name: str) -> LogFile:
    if len(files := find_files([name])) > 1:
        raise InputError(f"--vertices takes one file, but {name} matches {len(files):,}")
    return files[0]


def read_vertex_table(file: LogFile, settings: LogSettings) -> pa.Table:
    """The rows as DECLARATIONS. Any bad row is an error, whatever `--on-error` says: a plan counts only whole."""
    with errors_named_for(file):
        table = open_table(Unpacked(file), LogSettings(charset=settings.charset), VERTEX_TABLE)
        names = [name.casefold() for name in table.names or ()]
        keys = _key_columns(table, names, settings.model)
        constraints = ConstraintColumns(table, [], set(keys))
        read = (*key_columns(settings.model), *CONSTRAINT_ROLES)
        if unread := [name for name in names if name not in (*read, "colour", "")]:
            only = f"{', '.join(read[:-1])} and {read[-1]}"
            LOGGER.info("%s", printable(f"{file.name}: only {only} are read, not {listed(unread)}"))

        def chunks() -> Iterator[RowChunk]:
            return filter(len, table.rows([*keys, *constraints.columns], keys))

        tables = [DECLARATIONS.empty_table()]
        for rows in chunks():
            errors, every_row = rows.row_errors, np.arange(len(rows))
            ids = _as_in_events(read_ids(rows.columns[keys[0]], "vertex", errors, settings.model), "L", table, settings)
            color, allowed = (constraints.read(rows, role, every_row) for role in CONSTRAINT_ROLES)
            texts = read_constraints(color, allowed, settings.max_colors, errors)
            if settings.model == "edge":
                column = rows.columns[keys[1]] if len(keys) > 1 else pa.nulls(len(rows), pa.string())
                of_edge, faults = ~is_blank(column), RowErrors()
                others = _as_in_events(read_ids(column, "other", faults, settings.model), "R", table, settings)
                errors.update({row: reason for row, reason in faults.items() if of_edge[row]} | errors)
                ids = declared_names(ids, others, texts, of_edge, ~of_edge, "a column `other`", errors)
            if errors:
                raise InputError(f"{file.name}, {rows.origin(min(errors))[0]}: {errors[min(errors)]}")
            tables.append(pa.table([ids, texts], schema=DECLARATIONS))
        declarations = pa.concat_tables(tables)
        if repeat := _first_repeat(declarations["name"]):
            first, second = (_place_of(row, chunks()) for row in repeat)
            name = _described(declarations["name"][repeat[0]].as_py(), settings.model)
            raise InputError(f"{file.name}, {second}: {name} is already in {first}")
    if len(declarations) > 1 and _SUM.fullmatch(last := declarations["name"][-1].as_py()):
        doubt = f"its last row is read as {_described(last, settings.model)}; remove it if it is a spreadsheet's sum"
        LOGGER.warning("%s", printable(f"{file.name}: {doubt}"))
    return declarations


def _key_columns(table: LogTable, names: list[str], model: str) -> list[int]:
    """The places of `vertex` and, if it is there, `other`. `names` is the header in lower case."""
    keys = key_columns(model)
    if names.count("vertex") != 1 or names.count("other") > 1:
        has = f"; it has {listed(table.names)}" if table.names else ""
        example = ",".join((*keys, *CONSTRAINT_ROLES))
        raise UnreadableError(f"it needs a header that names one column `vertex`, as in {example}{has}")
    if "other" in names and "other" not in keys:
        raise UnreadableError(
            "its column `other` makes each row an edge, and only --model edge colors edges; give that, or remove "
            "the column"
        )
    return [names.index(key) for key in keys if key in names]


def _as_in_events(ids: pa.Array, side: str, table: LogTable, settings: LogSettings) -> pa.Array:
    """Undoes the mark with which `tail` keeps an id from being a formula, and gives an id without a side this one."""
    if isinstance(table, DelimitedTable) and (is_marked := mask(pc.starts_with(ids, "'"))).any():
        plain = [text[1:] if FORMULA.match(text[1:]) else text for text in ids.filter(is_marked).to_pylist()]
        ids = pc.replace_with_mask(ids, is_marked, pa.array(plain, pa.string()))
    if settings.model == "shared":  # a task is named as it was written, even if that begins with `R:`
        return on_side(side, ids)
    return pc.if_else(matches(ids, "^[LR]:"), ids, on_side(side, ids)) if settings.bipartite else ids


def _described(name: str, model: str) -> str:
    """What a pool's name stands for, in the user's ids."""
    if model == "edge" and BETWEEN_ENDS in name:
        return "the edge between " + " and ".join(map(shown, name.split(BETWEEN_ENDS)))
    return f"the vertex {shown(name.removeprefix(TASK_PREFIX) if model == 'shared' else name)}"


def _first_repeat(ids: pa.ChunkedArray) -> tuple[int, int] | None:
    """The two rows of the first id that comes again. Until then, each row's id is numbered as the row is."""
    numbers = ids.combine_chunks().dictionary_encode().indices.to_numpy()
    repeats = np.flatnonzero(numbers != np.arange(len(numbers)))
    return (int(numbers[repeats[0]]), int(repeats[0])) if len(repeats) else None


def _place_of(row: int, chunks: Iterator[RowChunk]) -> str:
    while row >= len(rows := next(chunks)):
        row -= len(rows)
    return rows.origin(row)[0]
