"""The names by which a pool, which knows only text, knows a user's ids, which may be any hashable objects."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any

from schemas.errors import InputError
from schemas.limits import ID_BYTES

_NUMBERED = "\x01"  # begins the name of an id that has no plain one
_PLAIN_LENGTH = ID_BYTES // 4  # a character is at most four bytes


class IdNames(dict[Hashable, str]):
    """A name for each id, given on first use. `ids` leads back.

    Text and whole numbers are named as a log would spell them, so that they are colored as the pipeline would color
    them. Any other id gets a numbered name, and so does the second to come of 7 and "7".
    """

    def __init__(self, ids: Mapping[str, Hashable] | None = None) -> None:
        self.ids: dict[str, Hashable] = dict(ids or {})
        super().__init__((vertex, name) for name, vertex in self.ids.items())
        self._next = max((int(name[1:]) + 1 for name in self.ids if name.startswith(_NUMBERED)), default=0)

    def __missing__(self, vertex: Hashable) -> str:
        if type(vertex) is int or isinstance(vertex, str | Integral):
            name = str(vertex)
        elif is_missing(vertex):
            raise InputError(f"an id is missing: it is {vertex!r}")
        else:
            name = ""
        if not (0 < len(name) <= _PLAIN_LENGTH and name.isprintable()) or name in self.ids:
            name, self._next = f"{_NUMBERED}{self._next}", self._next + 1
        self[vertex], self.ids[name] = name, vertex
        return name

    def keep_only(self, names: Iterable[str]) -> None:
        """Forgets the ids of all other names."""
        for name in self.ids.keys() - names:
            del self[self.ids.pop(name)]


def is_missing(value: Any) -> bool:
    """Whether a value is None, or one of the marks for a gap, such as NaN, which do not equal themselves."""
    try:
        return value is None or not value == value  # noqa: SIM201
    except TypeError:  # pandas' NA
        return True
