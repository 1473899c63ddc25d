"""Reads events out of JSON records: plain ones, Kafka Connect's wrapper, and Debezium's changes in both forms."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, mask, matches, reject_rows
from operators.decode.fields.ops import declaring_rows
from operators.decode.records.field_names import FieldNames, warn_of_ignored_deletes
from operators.decode.records.json_objects import (
    RawValues,
    are_objects,
    are_present,
    as_texts,
    either,
    inner_fields,
    nested_field,
    raw_fields,
)
from schemas.errors import InputError
from schemas.log_settings import CONSTRAINT_ROLES
from schemas.terminal import warn_once

# Only a record with one of these keys can be anything but plain.
CHANGE_KEYS = ("schema", "payload", "before", "after", "__op", "__deleted")
_MAY_BE_A_CHANGE = r'"(?:payload|before|after|__op|__deleted)"\s*:'
_ROLES = ("src", "dst", "op", "time")  # that are read of every record
_FULL_IDENTITY = "ALTER TABLE ... REPLICA IDENTITY FULL"


_Pick = Callable[[Sequence[str]], list[RawValues]]  # gives the values of some keys


class EventRows(NamedTuple):
    """The columns of events, by role. An update gives two rows, so `records` has each row's record."""

    columns: dict[str, pa.Array]
    records: np.ndarray
    row_errors: RowErrors


class _Rows(NamedTuple):
    """Each record's row, and what its wrapping says of it."""

    fields: list[RawValues]  # by role
    change: pa.Array  # Debezium's letter, or null for a plain record
    before: RawValues  # of an envelope
    is_flattened: np.ndarray


def read_objects(objects: pa.Array, is_key: np.ndarray, names: FieldNames, place: Callable[[int], str]) -> EventRows:
    """The events of JSON objects. One that `is_key` is that of a tombstone, and deletes its edge."""
    errors: RowErrors = {}
    rows = _unwrapped(objects, names, errors)
    src, dst, op, time = (
        as_texts(values, name, role < 2, errors)
        for role, (name, values) in enumerate(zip(names[: len(_ROLES)], rows.fields, strict=True))
    )
    is_change = mask(rows.change.is_valid()) & ~is_key
    is_delete, is_update, is_truncate = (_is_in(rows.change, letter) & is_change for letter in "dut")
    if op.null_count:
        warn_of_ignored_deletes(objects.filter(mask(op.is_null()) & ~is_change & ~is_key), names)
    records, constraints = np.arange(len(objects)), _constraint_columns(objects, op, names)
    if not (is_change.any() or is_key.any()):
        return EventRows(dict(zip(_ROLES, (src, dst, op, time), strict=True)) | constraints, records, errors)

    reject_rows(errors, is_truncate, "Debezium reports a TRUNCATE, which does not name the edges that it removes")
    for row in np.flatnonzero(is_key & ~(mask(src.is_valid()) & mask(dst.is_valid()))).tolist():
        errors[row] = f"the record has no value, and its key is not an object with {names.src} and {names.dst}"
    if lost := [row for row in np.flatnonzero(is_delete & _lack_ids(src, dst)).tolist() if row not in errors]:
        raise InputError(
            f"{place(lost[0])}: Debezium's delete does not hold both {names.src} and {names.dst}, so its edge would "
            f"stay for ever. Run {_FULL_IDENTITY}, let the connector snapshot the table into a new topic, and read that"
        )
    if names.op == "op":  # a table's own column of that name counts only where --columns names another
        op = pc.if_else(is_change, None, op)
    op, time = pc.if_else(is_delete | is_key, "delete", op), pc.if_else(is_key, None, time)
    if (is_update & rows.is_flattened).any():
        warn_once(
            "Debezium's flattened updates have no old pair, so they only insert, and an edge that an update has moved "
            "stays. Read the whole envelope instead, without ExtractNewRecordState"
        )
    events = EventRows(dict(zip(_ROLES, (src, dst, op, time), strict=True)) | constraints, records, errors)
    updates = np.flatnonzero(is_update & ~rows.is_flattened)
    return _with_old_pairs(events, updates, rows.before, names) if updates.size else events


def are_debezium_deletes(objects: pa.Array, names: FieldNames) -> np.ndarray:
    return _is_in(_unwrapped(objects, names, {}).change, "d")


def _constraint_columns(objects: pa.Array, op: pa.Array, names: FieldNames) -> dict[str, pa.Array]:
    """`color` and `allowed`, if any record is an insert_vertex. In other records they are ignored like any field."""
    if not len(rows := declaring_rows(op)):
        return {}
    places = np.full(len(objects), -1)
    places[rows] = np.arange(len(rows))
    fields = _unwrapped(objects.take(rows), names, {}, CONSTRAINT_ROLES).fields
    return {
        role: as_texts(values, role, False, None).take(pa.array(places, mask=places < 0))
        for role, values in zip(CONSTRAINT_ROLES, fields, strict=True)
    }


def _unwrapped(objects: pa.Array, names: FieldNames, errors: RowErrors, roles: Sequence[str] = _ROLES) -> _Rows:
    texts, count = objects.to_numpy(zero_copy_only=False).tolist(), len(objects)
    if not matches(objects, _MAY_BE_A_CHANGE).any():
        fields = _role_fields(lambda keys: raw_fields(texts, keys, errors), names, roles)
        return _Rows(fields, pa.nulls(count, pa.string()), [], np.zeros(count, bool))

    def of_records(keys: Sequence[str]) -> list[RawValues]:
        return raw_fields(texts, keys, errors)

    # A record that has the source's very key is its own row, whatever else it has.
    schema, payload, own_src = of_records(["schema", "payload", names.src])
    is_wrapped = are_present(schema) & ~are_present(own_src)
    is_wrapped &= is_wrapped.any() and are_objects(payload)
    of_values = _picking(is_wrapped, partial(inner_fields, payload), of_records)

    op, before, after, own_src, flat_op, flat_deleted = of_values(
        ["op", "before", "after", names.src, "__op", "__deleted"]
    )
    letters, flat_letters, deleted = (as_texts(each, "", False, {}) for each in (op, flat_op, flat_deleted))
    is_envelope = (are_present(before) | are_present(after)) & ~are_present(own_src) & _is_in(letters, *"crudt")
    is_flattened = ~is_envelope & (_is_in(flat_letters, *"crud") | _is_in(deleted, "true", "false"))
    flat_letters = pc.if_else(_is_in(deleted, "true"), "d", flat_letters.fill_null("c"))
    change = pc.if_else(is_envelope, letters, pc.if_else(is_flattened, flat_letters, None))

    of_rows = _picking(is_envelope, partial(inner_fields, either(_is_in(letters, "d"), before, after)), of_values)
    fields = _role_fields(of_rows, names, roles)
    if (row_names := _row_names(names)) != names:
        inner = _role_fields(of_rows, row_names, roles)
        fields = [either(is_wrapped | is_envelope, *both) for both in zip(inner, fields, strict=True)]
    return _Rows(fields, change, before, is_flattened)


def _picking(chosen: np.ndarray, pick: _Pick, pick_others: _Pick) -> _Pick:
    """Picks fields with `pick` where a record is `chosen`. A topic is mostly of one kind, and then needs only one."""
    if chosen.all() or not chosen.any():
        return pick if chosen.all() else pick_others
    return lambda keys: [either(chosen, *both) for both in zip(pick(keys), pick_others(keys), strict=True)]


def _role_fields(pick: _Pick, names: FieldNames, roles: Sequence[str]) -> list[RawValues]:
    paths = [getattr(names, role) for role in roles]
    picked = pick([*paths, *(path.partition(".")[0] for path in paths)])
    return [nested_field(path, picked[at], picked[len(paths) + at]) for at, path in enumerate(paths)]


def _row_names(names: FieldNames) -> FieldNames:
    return names.within("payload.").within("after.")


def _with_old_pairs(events: EventRows, updates: np.ndarray, before: RawValues, names: FieldNames) -> EventRows:
    """Puts a delete of the old pair before each update that changes the pair."""
    old_rows = np.fromiter(before, object, len(before))[updates].tolist()
    old = [
        as_texts(values, "", True, {})
        for values in _role_fields(partial(inner_fields, old_rows), _row_names(names), ("src", "dst"))
    ]
    is_unknown = _lack_ids(*old)
    if is_unknown.any():
        warn_once(
            "Debezium's updates do not hold the old pair, so they only insert. Unless the two ids are the table's "
            f"primary key, run {_FULL_IDENTITY}"
        )
    src, dst = (events.columns[role].take(updates) for role in ("src", "dst"))
    moves = ~is_unknown & ~mask(pc.and_(pc.equal(old[0], src), pc.equal(old[1], dst)))
    moved = updates[moves]
    deletes = [
        old[0].filter(moves),
        old[1].filter(moves),
        pa.repeat("delete", len(moved)),
        *(column.take(moved) for column in list(events.columns.values())[3:]),
    ]
    records = np.append(moved, events.records)
    order = np.argsort(records, kind="stable")
    columns = {
        role: pa.concat_arrays([delete, column]).take(order)
        for delete, (role, column) in zip(deletes, events.columns.items(), strict=True)
    }
    errors = {row + int(np.searchsorted(moved, row, "right")): reason for row, reason in events.row_errors.items()}
    return EventRows(columns, records[order], errors)


def _lack_ids(src: pa.Array, dst: pa.Array) -> np.ndarray:
    """Where Debezium did not know the ids. For a column that cannot be null, it then writes an empty text or 0."""
    return mask(src.is_null()) | mask(dst.is_null()) | (_is_in(src, "", "0") & _is_in(dst, "", "0"))


def _is_in(texts: pa.Array, *words: str) -> np.ndarray:
    return np.zeros(len(texts), bool) if texts.null_count == len(texts) else mask(pc.is_in(texts, pa.array(words)))
