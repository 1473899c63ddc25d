"""Which column has which role, and how `--columns` says so."""

from collections.abc import Sequence
from dataclasses import dataclass

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.columns.names import plain
from schemas.log_settings import CONSTRAINT_ROLES, ROLES, ColumnRoles


@dataclass(frozen=True)
class ColumnLayout:
    src: int
    dst: int
    op: int | None = None
    time: tuple[int, ...] = ()  # a date and its time of day may be two columns
    tag: int | None = None  # the letter that starts a DIMACS line

    @property
    def roles(self) -> list[tuple[str, int]]:
        optional = [(role, column) for role, column in (("op", self.op), ("tag", self.tag)) if column is not None]
        return [("src", self.src), ("dst", self.dst), *optional, *(("time", column) for column in self.time)]

    def spelled(self, names: Sequence[str] | None, width: int) -> str:
        """The value of `--columns` that gives this layout."""
        if names and all(names[column] and "," not in names[column] for _, column in self.roles):
            return ",".join(f"{role}={names[column]}" for role, column in self.roles)
        by_column = {column: role for role, column in self.roles if role in ROLES}
        return ",".join(by_column.get(column, "_") for column in range(max(min(width, 8), max(by_column) + 1)))


def layout_of(roles: Sequence[tuple[str, int]]) -> ColumnLayout:
    single = dict(roles)
    time = tuple(column for role, column in roles if role == "time")
    return ColumnLayout(single["src"], single["dst"], single.get("op"), time, single.get("tag"))


def given_layout(entries: ColumnRoles, names: Sequence[str] | None, width: int) -> ColumnLayout:
    roles = [
        (role, index if name is None else column_named(name, names))
        for index, (role, name) in enumerate(entries)
        if role not in CONSTRAINT_ROLES
    ]
    layout = layout_of(roles)
    columns = [column for _, column in layout.roles]
    if max(columns) >= width:
        raise UnreadableError(f"--columns gives a role to column {max(columns) + 1}, but the rows have only {width}")
    if len(set(columns)) < len(columns):
        raise UnreadableError("--columns gives two roles to one column")
    return layout


def column_named(name: str, names: Sequence[str] | None) -> int:
    if names is None:
        raise UnreadableError("it has no header that names its columns; give --columns by position, as src,dst,_,time")
    found = [index for index, other in enumerate(names) if other == name]
    found = found or [index for index, other in enumerate(names) if plain(other) == plain(name)]
    if len(found) != 1:
        raise UnreadableError(f"{len(found) or 'no'} columns are named {name!r}; it has {listed(names)}")
    return found[0]


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:12])) + (", ..." if len(names) > 12 else "")
