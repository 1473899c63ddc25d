"""Looks at what columns hold: in the sample, and over the whole file when the sample cannot settle a question."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields import well_formed
from operators.decode.fields.columns import UnreadableError, as_text, lengths, mask, matches
from operators.decode.fields.dates import are_dates
from operators.decode.fields.ops import op_of
from operators.decode.fields.times import plain_numbers
from operators.decode.logs.table import LogTable
from schemas.events import Op

MAX_COLUMNS = 64  # that are looked at; a role further right needs a name
ENOUGH_ROWS = 20  # for a pattern in the values to be more than chance
TIME_OF_DAY = r"(?i)^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?(?:z|[+-]\d\d:?\d\d)?$"

_FEW = 32
_DELETE_CODES = ("0", "-1", "0.0", "-1.0")
_OP_CODES = {"1", "+1", "1.0", *_DELETE_CODES}


@dataclass
class Profile:
    """Counts over a column's values. A kind is the column's if half of them have it, so a bad row changes nothing."""

    filled: int = 0
    numbers: int = 0
    unix_times: int = 0  # numbers that are a time 3 to 133 years from 1970, in some unit
    dates: int = 0
    rises: int = 0
    falls: int = 0
    minimum: float = np.inf
    maximum: float = -np.inf
    words: Counter[str] | None = field(default_factory=Counter)  # how often each value came, while they are few

    def add(self, texts: pa.Array) -> None:
        texts = texts.filter(lengths(texts) > 0)
        self.filled += len(texts)
        if self.words is not None:
            counts = pc.value_counts(texts)[: _FEW + 1]
            self.words.update(dict(zip(*(part.to_pylist() for part in counts.flatten()), strict=True)))
            self.words = self.words if len(self.words) <= _FEW else None
        numbers = numbers_in(texts)
        if len(numbers) < len(texts):
            self.dates += int(are_dates(texts).sum())
        if len(numbers):
            self.numbers += len(numbers)
            sizes = np.abs(numbers)
            self.unix_times += sum(
                int(np.sum((sizes >= 1e8 * unit) & (sizes < 4.2e9 * unit))) for unit in (1, 1e3, 1e6, 1e9)
            )
            self.rises += int(np.sum(numbers[1:] > numbers[:-1]))
            self.falls += int(np.sum(numbers[1:] < numbers[:-1]))
            self.minimum, self.maximum = min(self.minimum, numbers.min()), max(self.maximum, numbers.max())

    @property
    def is_numeric(self) -> bool:
        return self.numbers >= self.filled / 2 > 0

    @property
    def is_date(self) -> bool:
        return self.dates >= self.filled / 2 > 0

    @property
    def is_unix_time(self) -> bool:
        return self.unix_times >= self.filled / 2 > 0

    @property
    def is_rising(self) -> bool:
        """Whether the values are in order, or are a few runs that each are."""
        return self.is_numeric and self.rises > 0 and self.rises >= 9 * self.falls

    @property
    def is_constant(self) -> bool:
        return self.words is not None and len(self.words) == 1

    @property
    def is_op_codes(self) -> bool:
        return self._share(lambda word: word in _OP_CODES) >= 0.9

    @property
    def has_delete_codes(self) -> bool:
        return self.is_op_codes and 0 < self._share(lambda word: word in _DELETE_CODES) < 1

    @property
    def is_op_words(self) -> bool:
        return self._share(lambda word: op_of(word, plain=True) is not None) > 0.5

    @property
    def has_no_op_but_dashes(self) -> bool:
        """Whether `-` is its only sign of an operation. Tables also write that for a missing value."""
        return {word for word in self.words or () if op_of(word, plain=True) is not None} == {"-"}

    @property
    def is_op_letters(self) -> bool:
        letters = {word.lower() for word in self.words or ()}
        return letters in ({"a", "d"}, {"i", "d"}, {"a"}, {"i"})

    @property
    def has_deletions(self) -> bool:
        return self._share(lambda word: word != "-" and op_of(word, plain=True) in (Op.DELETE, Op.DELETE_VERTEX)) > 0

    def _share(self, test: Callable[[str], bool]) -> float:
        return sum(count for word, count in (self.words or {}).items() if test(word)) / max(self.filled, 1)


def numbers_in(texts: pa.Array) -> np.ndarray:
    if not pc.all(pc.ascii_is_decimal(texts)).as_py():
        texts, numeric = plain_numbers(texts)
        texts = texts.filter(numeric)
    return np.clip(texts.cast(pa.float64()).to_numpy(zero_copy_only=False), -1e30, 1e30)


def overlap(first: Profile, second: Profile) -> float:
    """How alike two columns are, from 0 to 1, as the two ends of an edge are. Numbers go by their ranges."""
    if not (first.is_numeric and second.is_numeric):
        return float(first.is_numeric == second.is_numeric)
    shared = min(first.maximum, second.maximum) - max(first.minimum, second.minimum) + 1
    return max(shared, 0) / (max(first.maximum, second.maximum) - min(first.minimum, second.minimum) + 1)


class ColumnProfiler:
    def __init__(self, table: LogTable) -> None:
        self.table = table
        self._samples: dict[int, tuple[pa.Array, Profile]] = {}

    def texts(self, column: int) -> pa.Array:
        return self._sampled(column)[0]

    def sample(self, column: int) -> Profile:
        return self._sampled(column)[1]

    def whole(self, column: int) -> Profile:
        """The profile over the whole file. It costs one more pass, for all columns together."""
        return self._whole.get(column) or self.sample(column)

    def share(self, column: int, pattern: str) -> float:
        """Of the sample's values, the share that match."""
        return matches(self.texts(column), pattern).sum() / max(self.sample(column).filled, 1)

    def share_values(self, first: int, second: int) -> bool:
        return pc.any(pc.is_in(self.texts(first), self.texts(second).drop_null())).as_py() or False

    def distinct(self, column: int) -> pa.Array:
        """The sample's different values."""
        values = self.texts(column).unique()
        return values.filter(lengths(values) > 0)

    def first_pairs(self, src: int, dst: int, count: int) -> tuple[pa.Array, pa.Array]:
        """The two columns of the first `count` rows that fill both, for a question that needs more than the sample."""
        parts: list[list[pa.Array]] = [[pa.array([], pa.string())] * 2]
        for texts in self._all_texts([src, dst]):
            filled = (lengths(texts[src]) > 0) & (lengths(texts[dst]) > 0)
            parts.append([texts[src].filter(filled), texts[dst].filter(filled)])
            if sum(len(part[0]) for part in parts) >= count:
                break
        sources, targets = (pa.concat_arrays(column)[:count] for column in zip(*parts, strict=True))
        return sources, targets

    def undoes_edges(self, op: int, src: int, dst: int) -> bool:
        """Whether the rows with 0 or -1 name edges that other rows have with 1, as deletions would."""
        suspects: set[str] = set()
        for edges, deletes in self._edges(op, src, dst):
            suspects.update(edges.filter(deletes)[:200].to_pylist())
            if len(suspects) >= 200:
                break
        unmatched = set(suspects)
        for edges, deletes in self._edges(op, src, dst):
            inserted = edges.filter(~deletes)
            unmatched -= set(inserted.filter(pc.is_in(inserted, pa.array(unmatched, pa.string()))).unique().to_pylist())
            if len(unmatched) <= len(suspects) / 4:
                return bool(suspects)
        return False

    def _edges(self, op: int, src: int, dst: int) -> Iterator[tuple[pa.Array, np.ndarray]]:
        for texts in self._all_texts([op, src, dst]):
            ends = [texts[column].fill_null("") for column in (src, dst)]
            edges = pc.binary_join_element_wise(pc.min_element_wise(*ends), pc.max_element_wise(*ends), "\n")
            yield edges, mask(pc.is_in(texts[op], pa.array(_DELETE_CODES)))

    def _sampled(self, column: int) -> tuple[pa.Array, Profile]:
        if column not in self._samples:
            self._samples[column] = (texts := self.table.sample(column)), Profile()
            self._samples[column][1].add(texts)
        return self._samples[column]

    @cached_property
    def _whole(self) -> dict[int, Profile]:
        profiles = {column: Profile() for column in range(min(self.table.width, MAX_COLUMNS))}
        for texts in self._all_texts(list(profiles)):
            for column, values in texts.items():
                profiles[column].add(values)
        return profiles

    def _all_texts(self, columns: list[int]) -> Iterator[dict[int, pa.Array]]:
        for rows in self.table.rows(columns):
            kept = well_formed(len(rows), rows.row_errors)
            yield {column: _texts_of(values).filter(kept) for column, values in rows.columns.items()}


def _texts_of(column: pa.Array) -> pa.Array:
    try:
        return as_text(column, "", {})
    except UnreadableError:
        return pa.nulls(len(column), pa.string())
