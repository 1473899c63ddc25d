"""What the headers of Neo4j's import files add to a table: files of nodes, and separate spaces of ids."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import as_text, lengths
from operators.decode.logs.columns.names import neo4j_spaces
from operators.decode.logs.distinct_ids import DistinctIds
from operators.decode.logs.table import Declared, LogTable, RowChunk


class NodeTable:
    """A file of nodes as a log, in which each row declares the vertex in its `:ID` column."""

    width = 3
    names = None
    has_objects = False
    declared = Declared(("src", "dst", "op"))

    def __init__(self, table: LogTable) -> None:
        self._table = table
        self._column, self.space = neo4j_spaces(table.names or ())["ID"]

    def describe(self) -> str:
        return f"Neo4j's nodes, {self._table.describe()}"

    def sample(self, column: int) -> pa.Array:
        return _declarations(self._table.sample(self._column))[column]

    def rows(self, columns: Sequence[int], ids: Sequence[int] = (), only_new: bool = False) -> Iterator[RowChunk]:
        for rows in self._table.rows([self._column], [self._column], only_new):
            values = _declarations(rows.columns[self._column])
            yield replace(rows, columns={column: values[column] for column in columns}, field=None)

    def warnings(self) -> list[str]:
        return self._table.warnings()


def holds_nodes(table: LogTable) -> bool:
    return list(neo4j_spaces(table.names or ())) == ["ID"]


def id_spaces(table: LogTable) -> dict[int, str]:
    """The space of each column of ids. That of a column whose header names none is the empty text."""
    if isinstance(table, NodeTable):
        return {0: table.space}
    return dict(neo4j_spaces(table.names or ()).values())


def spaces_share_ids(tables: Iterable[LogTable], has_sides: bool) -> bool:
    """Whether some id stands in two spaces, other than as an edge's two ends if those are kept apart anyway."""
    columns = [
        (table, column, (has_sides and kind == "END_ID", space))
        for table in tables
        for kind, (column, space) in neo4j_spaces(table.names or ()).items()
    ]
    seen = {key: DistinctIds() for _, _, key in columns}
    pairs = [(one, other) for one, other in combinations(seen, 2) if one[0] == other[0]]
    for table, column, key in columns if pairs else ():
        for rows in table.rows([column]):
            seen[key].add(as_text(rows.columns[column], "an id", {}))
    return any(pc.any(pc.is_in(seen[one].ids(), seen[other].ids())).as_py() for one, other in pairs)


def in_space(space: str, column: pa.Array) -> pa.Array:
    """The ids as `User:7`. An empty one stays empty, and so malformed."""
    ids = as_text(column, "an id", {})
    return pc.if_else(lengths(ids) > 0, pc.binary_join_element_wise(space, ids, ":"), ids)


def _declarations(ids: pa.Array) -> list[pa.Array]:
    return [ids, pa.repeat("", len(ids)), pa.repeat("insert_vertex", len(ids))]
