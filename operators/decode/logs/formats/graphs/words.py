"""Splits text into lines and words with Arrow, for the formats in which lines differ in length."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import lengths, matches, shown
from operators.decode.logs.formats.text import require_utf8
from operators.decode.logs.table import UnreadableLineError


class WordLines:
    """Lines without the spaces around them, each with its number in the file. Words are between blanks by default."""

    def __init__(self, texts: pa.Array, numbers: np.ndarray, separator: str | None = None) -> None:
        self.texts, self.numbers, self._separator = texts, numbers, separator

    @classmethod
    def of(cls, data: bytes, first_line: int = 1) -> "WordLines":
        require_utf8(data, first_line)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        texts = pc.split_pattern(pa.array([data], pa.binary()).view(pa.string()), "\n").flatten()
        texts = texts[:-1] if data.endswith(b"\n") or not data else texts
        return cls(pc.ascii_trim_whitespace(texts), first_line + np.arange(len(texts)))

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, chosen: slice | np.ndarray) -> "WordLines":
        """The lines in a slice, or those that a mask selects."""
        texts = self.texts[chosen] if isinstance(chosen, slice) else self.texts.filter(chosen)
        return WordLines(texts, self.numbers[chosen], self._separator)

    def matching(self, pattern: str) -> np.ndarray:
        return matches(self.texts, pattern)

    def filled(self, comment: str | None = None) -> "WordLines":
        """The lines that are neither blank nor match `comment`."""
        kept = lengths(self.texts) > 0
        return self[kept & ~self.matching(comment) if comment else kept]

    def require(self, sound: np.ndarray, expected: str) -> None:
        """Refuses the first line that the mask `sound` leaves out."""
        if not sound.all():
            at = int(sound.argmin())
            raise UnreadableLineError(int(self.numbers[at]), f"expected {expected}, got {shown(self.texts[at])}")

    @property
    def words(self) -> pa.Array:
        """The words of all lines, one after another."""
        return self._split[0]

    @property
    def owners(self) -> np.ndarray:
        """For each word, the index of its line."""
        return self._split[1]

    @cached_property
    def counts(self) -> np.ndarray:
        """For each line, how many words it has."""
        return np.bincount(self.owners, minlength=len(self))

    @cached_property
    def places(self) -> np.ndarray:
        """For each word, how many come before it in its line."""
        return np.arange(len(self.words)) - self._firsts[self.owners]

    def column(self, place: int) -> pa.Array:
        """Each line's word at that place, or null."""
        return self.words.take(pa.array(self._firsts + place, mask=self.counts <= place))

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def _split(self) -> tuple[pa.Array, np.ndarray]:
        if self._separator:
            lists = pc.split_pattern(self.texts, self._separator)
            words = pc.ascii_trim_whitespace(lists.flatten())
        else:
            words = (lists := pc.ascii_split_whitespace(self.texts)).flatten()
        owners, filled = pc.list_parent_indices(lists).to_numpy(), lengths(words) > 0
        return (words, owners) if filled.all() else (words.filter(filled), owners[filled])


def indices_in(values: pa.Array, known: pa.Array) -> np.ndarray:
    """Where each value first comes among the known ones, or -1."""
    return pc.index_in(values, known).fill_null(-1).to_numpy()


def are_distinct(values: pa.Array) -> bool:
    return len(values.unique()) == len(values)


def mirrored(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each pair of numbers below 2³¹, whether it also comes the other way round."""
    first, second = first.astype(np.int64), second.astype(np.int64)
    return np.isin(first << 32 | second, second << 32 | first) & (first != second)


def usual_share(counts: np.ndarray) -> float:
    """The share of the lines that have the most common number of words."""
    return np.bincount(counts).max() / len(counts) if len(counts) else 1.0
