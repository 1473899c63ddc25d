"""Logs of JSON objects: one to a line, or all in one array."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice

import msgspec
import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import RowErrors, UnreadableError, matches
from operators.decode.logs.columns import names
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import SAMPLE_ROWS, Declared, RowChunk
from operators.decode.records.json_objects import as_texts, keys_of, pick_fields, raw_fields
from schemas.limits import JSON_ARRAY_BYTES, size_text
from schemas.log_settings import CONSTRAINT_ROLES

NumberedObjects = tuple[Sequence[int], list[bytes]]  # objects, and the number of each one's line or place in the array

_CHUNK_OBJECTS = 50_000
_MAX_KEYS = 200
_SKIPPED = (b"#", b"//", b"```")
# A key for one of these roles may first appear anywhere, as when only deletions carry an op.
_LATE_KEYS = {
    f"{names.OP}|{names.MAYBE_OP}": "op|operation|action|event|type|event_?type",
    "|".join(names.TIME_NAMES): "time|timestamp|ts|date|datetime",
}


class JsonTable:
    declared = Declared()
    has_objects = True

    def __init__(self, text: Text, is_array: bool) -> None:
        self._text = text
        self._array = self._read_array() if is_array else None
        self._sample = list(islice(chain.from_iterable(objects for _, objects in self._chunks()), SAMPLE_ROWS))
        keys = list(dict.fromkeys(key for text in self._sample for key in keys_of(text)))[:_MAX_KEYS]
        if not keys and self._sample and self._sample[0].strip() == b"{":
            raise UnreadableError("its JSON is spread over many lines; write one event to a line, as `jq -c` does")
        if "nodes" in keys and {"links", "edges"} & set(keys):
            raise UnreadableError("it holds whole graphs in JSON, of which --format node-link reads one to a file")
        for end, other in ("src", "dst"), ("dst", "src"):  # events of vertices need only one end
            if {end, "op"} <= set(keys) <= {end, "op", "time", *CONSTRAINT_ROLES}:
                keys.append(other)
        if len(self._sample) == SAMPLE_ROWS:
            keys += self._late_keys(keys)
        # msgspec cannot pick a key that needs escaping.
        self.names = [key for key in keys if not re.search(r'["\\\0-\x1f]', key)] or ["src", "dst"]
        self.width = len(self.names)

    def describe(self) -> str:
        return ("JSON Lines" if self._array is None else "a JSON array") + self._text.describe()

    def sample(self, column: int) -> pa.Array:
        return pick_fields(self._sample, [self.names[column]], (), {})[0]

    def rows(self, columns: Sequence[int], ids: Sequence[int] = (), only_new: bool = False) -> Iterator[RowChunk]:
        keys = [self.names[column] for column in columns]
        for chunk in self._chunks(self._text.first_new_line if only_new else 1):
            row_errors: RowErrors = {}
            values = pick_fields(chunk[1], keys, [self.names[column] for column in ids], row_errors)
            by_column = dict(zip(columns, values, strict=True))
            yield RowChunk(by_column, row_errors, partial(self._origin, chunk), partial(_field, chunk[1]))

    def warnings(self) -> list[str]:
        return self._text.warnings()

    def _origin(self, chunk: NumberedObjects, row: int) -> tuple[str, bytes]:
        return f"{'line' if self._array is None else 'object'} {chunk[0][row]}", chunk[1][row]

    def _chunks(self, first_line: int = 1) -> Iterator[NumberedObjects]:
        if self._array is not None:  # it can have grown only by white space
            for start in range(0, len(self._array) if first_line == 1 else 0, _CHUNK_OBJECTS):
                objects = list(map(bytes, self._array[start : start + _CHUNK_OBJECTS]))
                yield range(start + 1, start + 1 + len(objects)), objects
            return
        for block in self._text.blocks(first_line):
            if block.data.startswith(b"{") and not block.has(r"\n[^{]|\r[^\n{]"):
                lines = block.data.splitlines()
                yield range(block.first_line, block.first_line + len(lines)), lines
            elif kept := [line for line in block.filled_lines() if not line[1].lstrip().startswith(_SKIPPED)]:
                yield [number for number, _ in kept], [line for _, line in kept]

    def _late_keys(self, keys: Sequence[str]) -> list[str]:
        wanted = [late for known, late in _LATE_KEYS.items() if not names.named(keys, known, range(len(keys)))]
        pattern = re.compile(f"(?i){'|'.join(wanted)}")
        found: dict[str, None] = {}
        for _, objects in self._chunks() if wanted else ():
            mentions = matches(pa.array(objects, pa.binary()), rf'(?i)"(?:{"|".join(wanted)})"\s*:')
            for row in np.flatnonzero(mentions)[:SAMPLE_ROWS]:
                found |= dict.fromkeys(filter(pattern.fullmatch, keys_of(objects[row])))
        return [key for key in found if key not in keys]

    def _read_array(self) -> list[msgspec.Raw]:
        data = bytearray()
        for piece in self._text.pieces():
            data += piece
            if len(data) > JSON_ARRAY_BYTES:
                limit = size_text(JSON_ARRAY_BYTES)
                raise UnreadableError(f"it is one JSON array, past the limit of {limit}; write one event to a line")
        try:
            return msgspec.json.decode(self._text.as_utf8(bytes(data)), type=list[msgspec.Raw])
        except msgspec.DecodeError as error:
            raise UnreadableError(f"it starts as a JSON array, but: {error}") from error
        except RecursionError as error:
            raise UnreadableError("its JSON is nested deeper than the limit") from error


def _field(objects: list[bytes], key: str, rows: np.ndarray) -> pa.Array:
    chosen = np.fromiter(objects, object, len(objects))[rows].tolist()
    return as_texts(raw_fields(chosen, [key], {})[0], key, False, None)
