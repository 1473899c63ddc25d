"""Numbers the vertex names of a span.

One hash table of millions of names would miss the cache at every lookup. So the names are first split into buckets, by
a few of their bytes, and each bucket is numbered on its own.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pipelines.verify.arrays import Array, in_parallel, rows_by_bucket

_BLOCK = 1 << 18  # names that are split at once
_NAMES_PER_BUCKET = 1 << 16
_MAX_BUCKETS = 128


def number(columns: Sequence[pa.ChunkedArray]) -> tuple[pa.Array, list[Array]]:
    """The distinct names, and each column as indexes into them."""
    whole = pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())
    if not len(whole):
        return pa.array([], pa.string()), [np.empty(0, np.int32) for _ in columns]
    buckets = min(len(whole) // _NAMES_PER_BUCKET + 1, _MAX_BUCKETS)
    starts = range(0, len(whole), _BLOCK)
    rows, bucketed = zip(
        *in_parallel(lambda start: _split_into_buckets(whole.slice(start, _BLOCK), buckets), starts), strict=True
    )
    encoded = in_parallel(lambda bucket: pa.chunked_array(bucket).dictionary_encode(), zip(*bucketed, strict=True))

    numbers = np.empty(len(whole), np.int32)
    names = [bucket.chunk(0).dictionary if len(bucket) else pa.array([], pa.string()) for bucket in encoded]
    firsts = np.cumsum([0, *map(len, names)]).tolist()
    indexes = [iter([chunk.indices for chunk in bucket.chunks if len(chunk)]) for bucket in encoded]
    for start, block_rows in zip(starts, rows, strict=True):
        for bucket, own in enumerate(block_rows):
            if len(own):
                numbers[start:][own] = next(indexes[bucket]).to_numpy() + firsts[bucket]
    return pa.concat_arrays(names), np.split(numbers, np.cumsum([len(column) for column in columns[:-1]]))


def _split_into_buckets(block: pa.ChunkedArray, buckets: int) -> tuple[list[Array], list[pa.Array]]:
    """For each bucket, the rows that go on it, and their names."""
    names = pa.concat_arrays([*block.chunks, pa.array(["?"])])  # so that there is a byte to read for an empty name
    _, offsets, text = names.buffers()
    bounds, text_bytes = np.frombuffer(offsets, np.int32, len(block) + 1), np.frombuffer(text, np.uint8)
    first, last = bounds[:-1], bounds[1:] - 1
    mixed = np.zeros(len(block), np.uint16)
    for place in (first, first + (last - first) // 2, last - 1, last):
        mixed = mixed * 31 + text_bytes.take(np.maximum(place, first))
    rows = rows_by_bucket(mixed * (last >= first) % buckets, buckets)
    return rows, [names.take(own) for own in rows]
