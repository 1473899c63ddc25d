"""Picks fields out of JSON objects in bulk. A number keeps its spelling, so an id is never rounded."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from operator import attrgetter, is_not
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, UnreadableError, is_utf8, mask, reject_rows, shown
from schemas.limits import JSON_DEPTH

RawValues = list[msgspec.Raw]

ABSENT = msgspec.Raw(b"null")  # it reads as null, and is told from one by its identity
_NO_FIELDS = msgspec.Raw(b"{}")
_STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_PYTHON_FLOATS = re.compile(rb"(" + _STRING + rb")|-?Infinity|NaN", re.DOTALL)
_ENCODER = msgspec.json.Encoder()
_ANY_KEYS = msgspec.json.Decoder(dict[str, msgspec.Raw])


def pick_fields(
    objects: Sequence[bytes], keys: Sequence[str], ids: Collection[str], row_errors: RowErrors
) -> list[pa.Array]:
    """For each key, its values as text; null where an object lacks it. The keys in `ids` admit no true or false."""
    fields = raw_fields(objects, keys, row_errors)
    return [as_texts(values, key, key in ids, row_errors) for key, values in zip(keys, fields, strict=True)]


def raw_fields(objects: Sequence[bytes], keys: Sequence[str], row_errors: RowErrors) -> list[RawValues]:
    """For each key, its values as they are written; ABSENT where an object lacks it, or is malformed."""
    decoder = _decoder(tuple(dict.fromkeys(keys)))
    parsed = None
    if is_utf8(b"\n".join(objects)) and not any(map(_too_deep, _long_ones(objects))):
        with suppress(msgspec.DecodeError):
            parsed = list(map(decoder.decode, objects))
    if parsed is None:
        parsed = []
        for row, text in enumerate(objects):
            try:
                parsed.append(_parse(decoder, text))
            except UnreadableError as error:
                row_errors.setdefault(row, str(error))
                parsed.append(decoder.type())
    return _by_key(parsed, keys)


def inner_fields(values: RawValues, keys: Sequence[str]) -> list[RawValues]:
    """As `raw_fields`, of values that it has given. One that is not an object lacks every key."""
    decoder = _decoder(tuple(dict.fromkeys(keys)))
    return _by_key(list(map(decoder.decode, either(are_objects(values), values, _NO_FIELDS))), keys)


def nested_field(path: str, literal: RawValues, outermost: RawValues) -> RawValues:
    """The field `a.b.c`, given the values of that very key, which go first, and those of `a`."""
    _, dot, rest = path.partition(".")
    if not dot:
        return literal
    inner = nested_field(rest, *inner_fields(outermost, [rest, rest.partition(".")[0]]))
    return either(are_present(literal), literal, inner)


def are_present(values: RawValues) -> np.ndarray:
    return np.fromiter(map(is_not, values, repeat(ABSENT)), bool, len(values))


def are_objects(values: RawValues) -> np.ndarray:
    return _written(values)[1] == ord("{") if values else np.zeros(0, bool)


def either(chosen: np.ndarray, values: RawValues, others: RawValues | msgspec.Raw) -> RawValues:
    """`values` where they are `chosen`, and else `others`."""
    if chosen.all():
        return values
    rest = np.fromiter(others if isinstance(others, list) else repeat(others), object, len(values))
    return np.where(chosen, np.fromiter(values, object, len(values)), rest).tolist()


def keys_of(text: bytes) -> list[str]:
    """The keys of an object; none if it is malformed."""
    try:
        return list(_parse(_ANY_KEYS, text))
    except UnreadableError:
        return []


@lru_cache(maxsize=16)
def _decoder(keys: tuple[str, ...]) -> msgspec.json.Decoder[Any]:
    names = {f"field{index}": key for index, key in enumerate(keys)}
    fields = [(name, msgspec.Raw, ABSENT) for name in names]
    return msgspec.json.Decoder(msgspec.defstruct("Fields", fields, rename=names, gc=False))


def _by_key(parsed: list[Any], keys: Sequence[str]) -> list[RawValues]:
    distinct = list(dict.fromkeys(keys))
    values = {key: list(map(attrgetter(f"field{index}"), parsed)) for index, key in enumerate(distinct)}
    return [values[key] for key in keys]


def _long_ones(objects: Sequence[bytes]) -> list[bytes]:
    sizes = np.fromiter(map(len, objects), np.int64, len(objects))
    return [objects[row] for row in np.flatnonzero(sizes > JSON_DEPTH).tolist()]


def _too_deep(text: bytes) -> bool:
    if text.count(b"[") + text.count(b"{") <= JSON_DEPTH:
        return False
    codes = np.frombuffer(re.sub(_STRING, b"", text, flags=re.DOTALL), np.uint8) | 0x20  # [ and ] become { and }
    steps = (codes == ord("{")).view(np.int8) - (codes == ord("}")).view(np.int8)
    return bool(np.cumsum(steps, dtype=np.int32).max(initial=0) > JSON_DEPTH)


def _parse(decoder: msgspec.json.Decoder[Any], text: bytes) -> Any:
    if not is_utf8(text):
        raise UnreadableError("not UTF-8 text")
    if len(text) > JSON_DEPTH and _too_deep(text):
        raise UnreadableError(f"JSON nested deeper than the limit of {JSON_DEPTH} levels")
    with suppress(msgspec.DecodeError):
        return decoder.decode(text)
    try:
        # Python writes NaN for a missing number, and Windows starts text with a byte-order mark.
        lenient = _PYTHON_FLOATS.sub(lambda found: found[1] or b"null", text.removeprefix(b"\xef\xbb\xbf"))
        return decoder.decode(lenient)
    except msgspec.ValidationError as error:
        raise UnreadableError("not a JSON object") from error
    except msgspec.DecodeError as error:
        raise UnreadableError(f"not valid JSON: {str(error).removeprefix('JSON is malformed: ').lower()}") from error


def _written(values: RawValues) -> tuple[pa.Array, np.ndarray, bytes]:
    """The values as an array, the first byte of each, and all of them in one piece."""
    joined = _ENCODER.encode_lines(values)
    written = pc.split_pattern(pa.array([joined]), b"\n").values[:-1]
    if len(written) > len(values):  # a nested value has line breaks
        written = pa.array(map(bytes, values), pa.binary())
    starts = np.frombuffer(written.buffers()[2], np.uint8)[np.frombuffer(written.buffers()[1], np.int32, len(values))]
    return written, starts, joined


def as_texts(values: RawValues, key: str, is_id: bool, row_errors: RowErrors | None) -> pa.Array:
    """JSON values, still as they were written, as plain text. Without `row_errors`, a nested one stays as it is."""
    if not values:
        return pa.array([], pa.string())
    written, starts, joined = _written(values)
    quoted = starts == ord('"')
    texts = pc.if_else(quoted, pc.binary_slice(written, 1, -1), written) if quoted.any() else written
    texts = texts.view(pa.string())
    if b"\\" in joined:
        escaped = quoted & mask(pc.match_substring(written, b"\\"))
        unescaped = map(msgspec.json.decode, written.filter(escaped).to_pylist())
        texts = pc.replace_with_mask(texts, escaped, pa.array(unescaped, pa.string()))
    if starts.max() < ord("["):
        return texts
    if row_errors is None:
        return pc.if_else(starts == ord("n"), None, texts)
    wrong = np.isin(starts, list(b"[{tf" if is_id else b"[{"))
    reject_rows(row_errors, wrong, lambda row: f"{key} is {shown(texts[row])}, but it must be a string or a number")
    return pc.if_else(wrong | (starts == ord("n")), None, texts)
