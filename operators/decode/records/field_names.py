"""The fields of a record that hold an event's parts, and advice for records whose fields are others."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import matches
from operators.decode.fields.ops import op_of
from schemas.errors import InputError
from schemas.events import Op
from schemas.log_settings import parse_columns
from schemas.terminal import printable, warn_once

# A quick test of a whole record, which lets through all that `_spells_delete` would find and little else.
_MAY_SPELL_DELETE = (
    r'(?i):\s*"(?:del|rem|rm"|erase|unf|unl|disc|(?:edge|vertex|node)_?(?:rem|del))|(?:deleted|removed)"\s*:\s*true'
)
_SAMPLE = 20  # such records of each chunk are looked into
_SHOWN_FIELDS = 16


class FieldNames(NamedTuple):
    """The field of each role. `a.b` is that key, or else `b` within `a`."""

    src: str = "src"
    dst: str = "dst"
    op: str = "op"
    time: str = "time"
    color: str = "color"
    allowed: str = "allowed"

    @classmethod
    def of(cls, columns: str | None) -> "FieldNames":
        """The names that `--columns` gives."""
        roles = parse_columns(columns) if columns else []
        names = {role: name for role, name in roles if name}
        if len(names) < len(roles):
            raise InputError("--columns names a record's fields, each once, as in src=user.id,dst=friend,op=action")
        if unfit := [name for name in names.values() if re.search(r'["\\\0-\x1f]', name)]:
            raise InputError(f"--columns cannot name {unfit[0]!r}: it has a quote, a backslash or a control character")
        return cls(**names)

    def within(self, prefix: str) -> "FieldNames":
        """The names without a prefix that only spells the way to the row."""
        return FieldNames(*(name.removeprefix(prefix) for name in self))

    def as_flag(self) -> str:
        named = [f"{role}={name}" for role, name in self._asdict().items() if role in ("src", "dst") or name != role]
        return f"--columns {','.join(named)}"


def warn_of_ignored_deletes(objects: pa.Array, names: FieldNames) -> None:
    """Warns if one of these JSON objects, which have no op and so insert, spells a delete in another field."""
    for row in np.flatnonzero(matches(objects, _MAY_SPELL_DELETE))[:_SAMPLE]:
        for path, value in _fields_of(objects[row].as_py()):
            if path in names:
                continue
            if isinstance(value, str) and op_of(value, plain=True) in (Op.DELETE, Op.DELETE_VERTEX):
                advice = f"To delete, give {names._replace(op=path).as_flag()}"
            elif value is True and re.search("(?i)(deleted|removed)$", path):
                advice = f'To delete, send "{names.op}": "delete"'
            else:
                continue
            warn_once(printable(f"the field {path} spells a delete, but is ignored, so such records insert. {advice}"))
            return


def fields_seen(text: bytes) -> str:
    """The fields of a JSON record's row, for a message; nothing if it has none."""
    paths = [path for path, _ in _fields_of(text)]
    return ", ".join(paths[:_SHOWN_FIELDS]) + (", …" if len(paths) > _SHOWN_FIELDS else "")


def _fields_of(text: bytes) -> list[tuple[str, Any]]:
    """The path and value of each plain field of a record's row."""
    with suppress(msgspec.DecodeError, RecursionError, UnicodeDecodeError):
        row = msgspec.json.decode(text)
        if isinstance(row, dict) and "schema" in row and isinstance(row.get("payload"), dict):
            row = row["payload"]
        if isinstance(row, dict) and "op" in row and isinstance(changed := row.get("after") or row.get("before"), dict):
            row = changed
        return list(_flattened(row, "")) if isinstance(row, dict) else []
    return []


def _flattened(row: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        yield from _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
