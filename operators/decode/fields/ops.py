"""Reads the words and signs for operations."""

import re
import unicodedata

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import RowErrors, as_text, reject_rows, shown
from schemas.events import Op

# These mean an operation wherever they stand, so a column of them needs no header.
_PLAIN = {
    Op.INSERT: "+ insert inserted insertion ins add added addition create created upsert follow followed "
    "connect connected link linked addedge insertedge edgeadded",
    Op.DELETE: "- delete deleted deletion del remove removed removal rem rm erase unfollow unfollowed unfriend "
    "disconnect disconnected unlink unlinked deleteedge removeedge deledge edgeremoved edgedeleted",
    Op.DELETE_VERTEX: "deletevertex removevertex delvertex deletenode removenode delnode vertexdelete nodedelete",
    Op.INSERT_VERTEX: "insertvertex addvertex insertnode addnode vertexinsert nodeinsert",
}
# These could as well be weights, labels or ids, and count only in a column that is known to hold operations.
_TERSE = {
    Op.INSERT: "1 +1 1.0 +1.0 i a c true new put up on friend",
    Op.DELETE: "0 -1 0.0 -1.0 d false drop down off",
}
_PLAIN_WORDS = {word: op for op, words in _PLAIN.items() for word in words.split()}
_WORDS = _PLAIN_WORDS | {word: op for op, words in _TERSE.items() for word in words.split()} | {"": Op.INSERT}


def op_of(word: str, plain: bool = False) -> Op | None:
    """The operation that a word stands for, in any letter case. `plain` admits only words with no other meaning."""
    if len(word) > 64:
        return None
    word = unicodedata.normalize("NFKC", word).strip().casefold().replace("−", "-").replace("–", "-")
    return (_PLAIN_WORDS if plain else _WORDS).get(re.sub(r"(?<=[a-z])[-_ ](?=[a-z])", "", word))


def declaring_rows(column: pa.Array) -> np.ndarray:
    """The rows whose op is insert_vertex."""
    return np.flatnonzero(read_ops(column, {}) == Op.INSERT_VERTEX)


def read_ops(column: pa.Array, row_errors: RowErrors) -> np.ndarray:
    """The `Op` of each row. A missing one is an insert."""
    words = as_text(column, "op", row_errors).dictionary_encode(null_encoding="encode")
    known = [op_of(word or "") for word in words.dictionary.to_pylist()]
    ops = np.array([-1 if op is None else op for op in known], np.int8)[words.indices.to_numpy()]
    if None in known:
        expected = "expected insert, delete, insert_vertex or delete_vertex"
        reject_rows(row_errors, ops < 0, lambda row: f"unknown op {shown(words[row].as_py())}; {expected}")
    return ops
