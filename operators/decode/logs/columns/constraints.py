"""Finds `color` and `allowed` in a table: by `--columns`, or else by those very names."""

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.columns.layout import column_named
from operators.decode.logs.columns.names import plain
from operators.decode.logs.table import LogTable, RowChunk
from schemas.log_settings import CONSTRAINT_ROLES, ColumnRoles


class ConstraintColumns:
    """`taken` are the columns that have other roles."""

    def __init__(self, table: LogTable, given: ColumnRoles, taken: set[int]) -> None:
        names = [plain(name).replace("colour", "color") for name in table.names or ()]
        self._columns = {
            role: names.index(role) for role in CONSTRAINT_ROLES if role in names and names.index(role) not in taken
        }
        self._keys = {role: role for role in CONSTRAINT_ROLES}  # in a table of objects
        self._keys |= {role: (table.names or ())[column] for role, column in self._columns.items()}
        for place, (role, name) in enumerate(given):
            if role in CONSTRAINT_ROLES and not (name and table.has_objects):
                self._columns[role] = column_named(name, table.names) if name else place
                if self._columns[role] >= table.width or self._columns[role] in taken:
                    raise UnreadableError(f"--columns gives {role} to a column that is not there, or has another role")
            if role in CONSTRAINT_ROLES and table.has_objects:
                self._keys[role] = name or (table.names or ())[place]
        if table.has_objects:
            self._columns = {}

    @property
    def columns(self) -> list[int]:
        """Those that must be read with the rows."""
        return sorted(set(self._columns.values()))

    def read(self, rows: RowChunk, role: str, chosen: np.ndarray) -> pa.Array:
        if rows.field:
            return rows.field(self._keys[role], chosen)
        return rows.columns[self._columns[role]].take(chosen) if role in self._columns else pa.nulls(len(chosen))
