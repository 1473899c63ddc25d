"""Numbers the vertex names of a span.

One hash table of millions of names would miss the cache at every lookup. So the names are first split into buckets, by
a hash of their bytes, and each bucket is numbered on its own.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pipelines.verify.arrays import Array, in_parallel

_BLOCK = 1 << 17  # names that are split at once
_NAMES_PER_BUCKET = 1 << 16
_MAX_BUCKETS = 128
_ODD = np.uint64(0x9E3779B97F4A7C15)


def number(known: pa.Array, columns: Sequence[pa.ChunkedArray]) -> tuple[pa.Array, list[Array]]:
    """The `known` names, which are distinct, followed by the new ones; and each column as indexes into them."""
    whole = pa.chunked_array([known, *(chunk for column in columns for chunk in column.chunks)], pa.string())
    if len(whole) == len(known):
        return known, [np.empty(0, np.int32) for _ in columns]
    count = min(len(whole) // _NAMES_PER_BUCKET + 1, _MAX_BUCKETS)
    buckets = zip(*in_parallel(lambda at: _split(whole, at, count), range(0, len(whole), _BLOCK)), strict=True)
    numbers = np.empty(len(whole), np.int32)

    def number_bucket(bucket: tuple[tuple[Array, pa.Array], ...]) -> tuple[pa.Array, Array]:
        """Returns the new names and the rows that hold one. Those rows are numbered from 0 for now."""
        rows = np.concatenate([rows for rows, _ in bucket])
        encoded = pa.concat_arrays([names for _, names in bucket]).dictionary_encode()
        old = np.searchsorted(rows, len(known))  # these come first, and Arrow numbers in order of appearance
        final = np.append(rows[:old], np.arange(len(encoded.dictionary) - old, dtype=np.int32))
        indexes, rows = encoded.indices.to_numpy()[old:], rows[old:]
        numbers[rows] = final.take(indexes)
        return pa.concat_arrays([encoded.dictionary[old:]]), rows[indexes >= old]  # a copy lets go of the old names

    names, first = [known], len(known)
    for new, rows in in_parallel(number_bucket, buckets):
        numbers[rows] += first
        names.append(new)
        first += len(new)
    return pa.concat_arrays(names), np.split(numbers[len(known) :], np.cumsum([*map(len, columns[:-1])], dtype=int))


def _split(whole: pa.ChunkedArray, start: int, buckets: int) -> list[tuple[Array, pa.Array]]:
    """For each bucket, the rows of one block that go in it, and their names."""
    block = whole.slice(start, _BLOCK)
    names = pa.concat_arrays([*block.chunks, pa.array([" " * 8])])  # so that there is a word to read for any name
    bucket = (_hashes(names)[:-1] * buckets >> 16).astype(np.uint8)
    order = np.argsort(bucket, kind="stable").astype(np.int32)
    ends = np.cumsum(np.bincount(bucket, minlength=buckets)).tolist()
    names, rows = names.take(order), order + np.int32(start)
    return [(rows[at:end], names[at:end]) for at, end in zip([0, *ends], ends, strict=False)]


def _hashes(names: pa.Array) -> Array:
    """16 bits from the first, the middle and the last 8 bytes of each name."""
    _, offsets, text = names.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(names) + 1).astype(np.int64)
    words = np.ndarray(bounds[-1] - 7, "<u8", text, strides=1)
    lengths = np.diff(bounds)
    mixed = words[bounds[:-1]] << (64 - 8 * np.minimum(lengths, 8)).view(np.uint64)
    long = np.flatnonzero(lengths > 8)
    first, last = bounds[long], bounds[long + 1] - 8
    mixed[long] = (mixed[long] * _ODD + words[(first + last) >> 1]) * _ODD + words[last]
    return ((mixed ^ mixed >> 32) * _ODD >> 48).astype(np.uint32)
