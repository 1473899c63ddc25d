"""Reads the `color` and the `allowed` of insert_vertex events."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, as_text, lengths, mask, matches, reject_rows, shown
from schemas.limits import GIVEN_COLORS

# pandas writes a column of integers as floats once it has a gap, and NumPy's savetxt gives them an exponent.
_NUMBER = r"-?\d+(?:\.0*|(?:\.\d+)?[eE]\+\d\d)?"
_LIST = rf"^(?:{_NUMBER}(?:\s+{_NUMBER})*|\[\s*{_NUMBER}(?:(?:\s*,\s*|\s+){_NUMBER})*\s*\])$"
_LIST_TYPES = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


def read_constraints(color: pa.Array, allowed: pa.Array, cap: int | None, row_errors: RowErrors) -> pa.Array:
    """Each row's constraints, as the `dst` of an INSERT_VERTEX event holds them."""
    colors, lists = _as_texts(color, "color", row_errors), _as_texts(allowed, "allowed", row_errors)
    is_color, is_list = matches(colors, f"^{_NUMBER}$"), matches(lists, _LIST)
    reject_rows(
        row_errors,
        ~is_color & (lengths(colors) > 0),
        lambda row: f"color is {shown(colors[row])}, but it must be a whole number",
    )
    reject_rows(row_errors, matches(lists, r"^\[\s*\]$"), "allowed is an empty list; leave it out to allow any color")
    reject_rows(
        row_errors,
        ~is_list & (lengths(lists) > 0),
        lambda row: f"allowed is {shown(lists[row])}, but it must be whole numbers, as in [0, 5, 10] or 0 5 10",
    )
    starts = _in_order(colors, is_color, "color is", cap, row_errors)
    return pc.binary_join_element_wise(starts, _in_order(lists, is_list, "allowed has", cap, row_errors), ";")


def _as_texts(column: pa.Array, role: str, row_errors: RowErrors) -> pa.Array:
    """The values as they would be written in a text file. An empty text is none."""
    if isinstance(column.type, _LIST_TYPES) and not pa.types.is_nested(column.type.value_type):
        column = _lists_as_texts(column)
    elif pa.types.is_nested(column.type):
        reject_rows(row_errors, mask(column.is_valid()), f"{role} is of the nested type {shown(column.type)}")
        column = pa.nulls(len(column))
    elif pa.types.is_floating(column.type):
        column = pc.if_else(column.is_null(nan_is_null=True), None, column)
    return pc.ascii_trim_whitespace(as_text(column, role, row_errors).fill_null(""))


def _lists_as_texts(lists: pa.Array) -> pa.Array:
    if pa.types.is_integer(lists.type.value_type) or pa.types.is_floating(lists.type.value_type):
        items = pc.binary_join(lists.cast(pa.list_(pa.string())), ", ").fill_null("null")
    else:
        items = pc.if_else(pc.equal(pc.list_value_length(lists), 0), "", str(lists.type.value_type))
    return pc.if_else(lists.is_valid(), pc.binary_join_element_wise("[", items, "]", ""), None)


def _in_order(texts: pa.Array, is_sound: np.ndarray, subject: str, cap: int | None, row_errors: RowErrors) -> pa.Array:
    """The distinct numbers in each sound text, rising and between spaces. A row with one that is no color is bad."""
    words = pc.split_pattern_regex(pc.ascii_trim(texts.filter(is_sound), "[] \t\r\n\f"), r"[\s,]+")
    rows = np.flatnonzero(is_sound)[words.value_parent_indices().to_numpy()]
    numbers = words.flatten().cast(pa.float64()).to_numpy()
    is_whole = numbers == np.floor(numbers)
    is_color = (numbers >= 0) & (numbers < (cap or GIVEN_COLORS)) & is_whole
    bound = f"--max-colors {cap} allows only 0 to {cap - 1}" if cap else f"the limit is 0 to {GIVEN_COLORS - 1:,}"
    bad_rows, firsts = np.unique(rows[~is_color], return_index=True)
    bad = np.flatnonzero(~is_color)[firsts]
    for row, word, whole in zip(bad_rows.tolist(), words.flatten().take(bad).to_pylist(), is_whole[bad], strict=True):
        rule = bound if whole else "a color is a whole number"
        row_errors.setdefault(row, f"{subject} {word if len(word) < 30 else shown(word)}, but {rule}")

    rows, colors = np.divmod(np.unique(rows[is_color] * GIVEN_COLORS + numbers[is_color].astype(int)), GIVEN_COLORS)
    offsets = np.searchsorted(rows, np.arange(len(texts) + 1)).astype(np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(offsets, pa.array(colors).cast(pa.string())), " ")
