"""Numbers the vertex names of a span.

One hash table of millions of names would miss the cache at every lookup. So the names are first dealt into piles, by a
few of their bytes, and each pile is numbered on its own.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pipelines.verify.arrays import Array, deal, in_parallel

_BLOCK = 1 << 18  # names that are dealt at once
_NAMES_A_PILE = 1 << 16
_MOST_PILES = 128


def number(columns: Sequence[pa.ChunkedArray]) -> tuple[pa.Array, list[Array]]:
    """The distinct names, and each column as indexes into them."""
    whole = pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())
    if not len(whole):
        return pa.array([], pa.string()), [np.empty(0, np.int32) for _ in columns]
    piles = min(len(whole) // _NAMES_A_PILE + 1, _MOST_PILES)
    starts = range(0, len(whole), _BLOCK)
    rows, dealt = zip(*in_parallel(lambda start: _deal(whole.slice(start, _BLOCK), piles), starts), strict=True)
    encoded = in_parallel(lambda pile: pa.chunked_array(pile).dictionary_encode(), zip(*dealt, strict=True))

    numbers = np.empty(len(whole), np.int32)
    names = [pile.chunk(0).dictionary if len(pile) else pa.array([], pa.string()) for pile in encoded]
    firsts = np.cumsum([0, *map(len, names)]).tolist()
    indexes = [iter([chunk.indices for chunk in pile.chunks if len(chunk)]) for pile in encoded]
    for start, rows_by_pile in zip(starts, rows, strict=True):
        for pile, own in enumerate(rows_by_pile):
            if len(own):
                numbers[start:][own] = next(indexes[pile]).to_numpy() + firsts[pile]
    return pa.concat_arrays(names), np.split(numbers, np.cumsum([len(column) for column in columns[:-1]]))


def _deal(block: pa.ChunkedArray, piles: int) -> tuple[list[Array], list[pa.Array]]:
    """For each pile, the rows that go on it, and their names."""
    names = pa.concat_arrays([*block.chunks, pa.array(["?"])])  # so that there is a byte to read for an empty name
    _, offsets, text = names.buffers()
    bounds, letters = np.frombuffer(offsets, np.int32, len(block) + 1), np.frombuffer(text, np.uint8)
    first, last = bounds[:-1], bounds[1:] - 1
    mixed = np.zeros(len(block), np.uint16)
    for place in (first, first + (last - first) // 2, last - 1, last):
        mixed = mixed * 31 + letters.take(np.maximum(place, first))
    rows = deal(mixed * (last >= first) % piles, piles)
    return rows, [names.take(own) for own in rows]
