"""Warns where a log was read without an error, but what was read is unlikely to be what its writer meant."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import mask, matches, shown
from operators.decode.fields.ids import SPREADSHEET_ERROR
from operators.decode.logs.columns import names
from operators.decode.logs.columns.ends import holds_no_ids, likeness, other_ends
from operators.decode.logs.columns.layout import ColumnLayout
from operators.decode.logs.columns.profiler import ENOUGH_ROWS, MAX_COLUMNS, ColumnProfiler, numbers_in
from operators.decode.logs.columns.questions import flags_for, label
from operators.decode.logs.times import RECENT_SERIALS
from schemas.log_settings import LogSettings

_FORMATTED_NUMBER = "^(?:\\d+\\.0|\\d{1,3}(?:[,.' \u00a0\u202f]\\d{3})+|\\d(?:[.,]\\d+)?[eE]\\+\\d+)$"
_MORE_ROWS = 100_000  # that are searched for an id that the sample has only once


def doubts(profiler: ColumnProfiler, layout: ColumnLayout, settings: LogSettings) -> list[str]:
    """The warnings about a reading. A guess that a flag or the file itself has settled gets none."""
    reading, table = _Reading(profiler, layout), profiler.table
    found = list(reading.odd_ids())
    if not table.declared.roles:
        # These have a common cause more often than not, so the first is enough.
        checks = [reading.lists, reading.no_ids]
        checks += [] if settings.columns else [reading.likelier_ends, reading.lone_ids]
        if not (settings.header or found) and "--header" in table.declared.flags:
            checks.append(reading.header_among_ids if table.names else reading.first_row)
        found += islice((warning for check in checks for warning in check()), 1)
    if not (settings.columns or settings.time_unit or settings.time_format):
        found += reading.likelier_time()
    return found if settings.has_sides else [*found, *reading.users_and_items()]


class _Reading:
    """A table under one layout. Each public method yields the warning of one kind, if there is cause."""

    def __init__(self, profiler: ColumnProfiler, layout: ColumnLayout) -> None:
        self._profiler, self._layout = profiler, layout
        self._ends = layout.src, layout.dst
        self._names = profiler.table.names or ()
        self._ids = pa.concat_arrays([profiler.texts(end) for end in self._ends])
        taken = {column for _, column in layout.roles}
        self._unused = [column for column in range(min(profiler.table.width, MAX_COLUMNS)) if column not in taken]

    def odd_ids(self) -> Iterator[str]:
        ids = self._ids
        formatted = matches(ids, _FORMATTED_NUMBER)
        if formatted.any() and matches(ids, r"^\d+$").sum() + formatted.sum() == len(ids) > formatted.sum():
            example = shown(ids[int(formatted.argmax())])
            yield f"the id {example} looks like a reformatted number; ids are text, so it equals no other spelling"
        if (errors := matches(ids, SPREADSHEET_ERROR)).any():
            example = shown(ids[int(errors.argmax())])
            yield f"the id {example} looks like a spreadsheet's error; every cell that holds it is the same vertex"

    def lists(self) -> Iterator[str]:
        if matches(self._ids, r"[,;| ]").any() and (cell := _cell_with_several_ids(self._ids.drop_null().to_pylist())):
            yield (
                f"cells such as {shown(cell)} seem to hold a list of several ids, but each cell is read as one vertex; "
                "write one edge to a line"
            )

    def no_ids(self) -> Iterator[str]:
        for end, other in self._ends, self._ends[::-1]:
            if kind := holds_no_ids(self._profiler, end, other):
                example = shown(self._profiler.distinct(end)[0])
                doubt = f"the ids in {label(self._profiler, end)} look like {kind}, such as {example}"
                yield doubt + self._instead_of(end)

    def likelier_ends(self) -> Iterator[str]:
        profiler, (src, dst) = self._profiler, self._ends
        if self._names and names.named_ends(self._names, range(len(self._names))):
            return
        free = [column for column in self._unused if column > src and self._could_hold_ids(column)]
        guessed_time = () if self._names else self._layout.time
        if other := other_ends(profiler, self._ends, sorted([*free, *guessed_time])):
            time = () if set(other) & set(self._layout.time) else self._layout.time
            flag = flags_for(profiler, replace(self._layout, src=other[0], dst=other[1], time=time))
            pair = " and ".join(label(profiler, column) for column in other)
            yield f"{pair} are more alike than the two that were read as ids; if they are the ids, give {flag}"
        if self._names or not free or profiler.sample(free[0]).is_numeric or holds_no_ids(profiler, free[0]):
            return
        values, kinds = len(profiler.distinct(free[0])), len(profiler.distinct(dst))
        if values > 3 and np.mean(mask(pc.is_in(profiler.distinct(free[0]), self._ids))) > 0.5:
            yield (
                f"{label(profiler, free[0])} holds ids too, but is not read; give --format adjacency if each line "
                f"lists a vertex and its neighbors, or else {flags_for(profiler, self._layout)}"
            )
        is_a_relation = 0 < kinds <= min(3, profiler.sample(dst).filled / 5) and 2 * kinds < values
        if is_a_relation and not likeness(profiler, src, dst) and free[0] == dst + 1:
            example = shown(profiler.distinct(dst)[0])
            yield f"{label(profiler, dst)} holds little but {example}, as a relation would" + self._instead_of(dst)

    def lone_ids(self) -> Iterator[str]:
        """A column whose ids never come again makes the graph a set of stars. One star alone is a usual test."""
        for place, end in enumerate(self._ends):
            sample = [self._profiler.texts(column) for column in self._ends]
            if len(sample[place]) < ENOUGH_ROWS or not _never_repeats(sample[place], sample[1 - place]):
                continue
            own, other = self._more[place], self._more[1 - place]
            is_one_star = len(other.unique()) == 1 and not self._unused
            if len(own) >= ENOUGH_ROWS and _never_repeats(own, other) and not is_one_star:
                rows = f"{'the first ' * (len(own) == _MORE_ROWS)}{len(own):,} rows"
                doubt = f"no id in {label(self._profiler, end)} ever repeats in {rows}, so it may only name the row"
                yield doubt + self._instead_of(end)

    def likelier_time(self) -> Iterator[str]:
        profiler, time = self._profiler, self._layout.time
        if not (time and self._names and profiler.sample(time[0]).is_numeric) or profiler.sample(time[0]).is_unix_time:
            return
        timely = names.named(self._names, names.MAYBE_TIME, self._unused)
        for column in self._unused:
            profile, is_dated = profiler.sample(column), holds_no_ids(profiler, column) == "dates"
            dates = profiler.texts(column).drop_null().to_pylist() if is_dated else []
            are_days = RECENT_SERIALS[0] <= profile.minimum <= profile.maximum < RECENT_SERIALS[1]
            if (is_dated or are_days or profile.is_unix_time) if column in timely else dates and dates == sorted(dates):
                flag = flags_for(profiler, replace(self._layout, time=(column,))) or "--columns"
                yield (
                    f"the time is read from the small numbers in {label(profiler, time[0])}, though "
                    f"{label(profiler, column)} holds dates; to use those, give {flag}"
                )
                return

    def first_row(self) -> Iterator[str]:
        if len(self._profiler.texts(self._layout.src)) < 3:
            return
        first = [self._profiler.texts(end)[0].as_py() or "" for end in self._ends]
        if all(re.fullmatch("[0-9]{1,12}", field) for field in first):
            doubt = self._counts_the_rest(*map(int, first)) and "may count the vertices and the edges"
        else:
            doubt = self._stands_alone(first) and "may be a header, as its ids come in no other row"
        if doubt:
            place = next(rows for rows in self._profiler.table.rows(self._ends) if len(rows)).origin(0)[0]
            yield (
                f"{place} was read as an edge between {shown(first[0])} and {shown(first[1])}, but {doubt}; give "
                "--header yes to skip it, or --header no if it is an edge"
            )

    def header_among_ids(self) -> Iterator[str]:
        """The header was told from fewer rows than the sample has."""
        own = [self._names[end] for end in self._ends]
        again = self._ids.filter(pc.is_in(self._ids, pa.array(own)))
        if len(again) and not any(map(str.isdecimal, own)) and not names.named_ends(own, (0, 1)):
            yield (
                f"the first row was read as a header, but {shown(again[0])} comes again as an id; give --header no if "
                "that row is an edge, or else --header yes"
            )

    def users_and_items(self) -> Iterator[str]:
        kinds = ("user ?(?:id)?", "(?:item|movie|product|target) ?(?:id)?")
        if (
            self._names
            and all(names.named(self._names, kind, self._ends) for kind in kinds)
            and self._profiler.share_values(*self._ends)
        ):
            yield "users and items share ids, which makes them the same vertices; --bipartite keeps them apart"

    @cached_property
    def _more(self) -> tuple[pa.Array, pa.Array]:
        return self._profiler.first_pairs(*self._ends, _MORE_ROWS)

    def _instead_of(self, end: int) -> str:
        """The advice to read the next column that could hold ids in the place of this one."""
        profiler, kept = self._profiler, sum(self._ends) - end
        others = [column for column in self._unused if self._could_hold_ids(column)]
        layouts = [replace(self._layout, src=min(kept, c), dst=max(kept, c)) for c in others[:2]]
        if flags := flags_for(profiler, *layouts):
            return f"; if the ids are elsewhere, give {flags}"
        return "; if this is a log of edges, --columns and --separator say how to read it"

    def _could_hold_ids(self, column: int) -> bool:
        profile = self._profiler.sample(column)
        is_measure = self._names and names.named(self._names, names.MEASURE, [column])
        is_a_rating = profile.is_constant or (profile.is_numeric and profile.maximum <= 5 and profile.filled > 10)
        return not (is_measure or is_a_rating or profile.is_unix_time or holds_no_ids(self._profiler, column))

    def _counts_the_rest(self, first: int, second: int) -> bool:
        """Whether the two numbers are those of the vertices and of the edges below, in either order."""
        sample = np.concatenate([numbers_in(self._profiler.texts(end)[1:]) for end in self._ends])
        if not len(sample) or max(first, second) < sample.max() or len(self._more[0]) in (*range(5), _MORE_ROWS):
            return False
        ids, rows = pa.concat_arrays([column[1:] for column in self._more]).unique(), len(self._more[0]) - 1
        highest = numbers_in(ids).max(initial=0)
        return any(
            edges in (rows, rows / 2, rows * 2)
            and (vertices == len(ids) or highest <= vertices < edges)
            and (edges > highest + 1 or (vertices, edges) == (first, second) == (len(ids), rows))
            for vertices, edges in ((first, second), (second, first))
        )

    def _stands_alone(self, first: list[str]) -> bool:
        """Whether the first row's ids look like names and come nowhere else, while other rows are not like that."""
        for field, end in zip(first, self._ends, strict=True):
            marks = [mark for mark in (r"\d", "[@./:]") if re.search(mark, field)]
            if any(self._profiler.share(end, mark) > 0.5 for mark in marks):
                return False
        if mask(pc.is_in(self._ids, pa.array(first))).sum() > 2:
            return False
        codes = pa.concat_arrays(self._more).dictionary_encode().indices.to_numpy()
        alone = (np.bincount(codes)[codes] == 1).reshape(2, -1).all(axis=0)
        if len(alone) < 3 or not alone[0]:
            return False
        are_numbered = all(self._profiler.share(end, r"\d") > 0.6 for end in self._ends)
        # Such as `Ort A` and `Ort B`, or `x` and `y`, if other rows are not like that.
        stems = [pc.utf8_slice_codeunits(column, 0, -1) for column in self._more]
        are_a_pair = first[0][:-1] == first[1][:-1] and np.mean(mask(pc.equal(*stems))[1:]) < 0.05
        is_familiar = any(len(field) > 1 and names.is_familiar(field) for field in first)
        is_rare = len(alone) > 4 and alone[1:].sum() <= max(len(alone) > 5, len(alone) / 10)
        return bool(is_rare or are_numbered or are_a_pair or is_familiar)


def _never_repeats(own: pa.Array, other: pa.Array) -> bool:
    return len(own.unique()) == len(own) and not pc.any(pc.is_in(own, other)).as_py()


def _cell_with_several_ids(cells: list[str]) -> str | None:
    """A cell that is a list, going by parts that are also ids on their own, or that come at different places."""
    ids = {cell: None for cell in cells if cell and not cell.startswith("(")}
    for cell in ids:
        if re.search(r"\w@[\w.-]+>?[,;| ]+[^@]*\w@\w|^\[(['\"]).*\1, *\1.*\1\]$", cell[:300]):
            return cell
    for separator in ";,| ":
        split = {cell: [part.strip(" []'\"") for part in cell[:1000].split(separator)] for cell in ids}
        several = {cell: parts for cell, parts in split.items() if len(parts) > 1 and all(parts)}
        if len(set(map(len, split.values()))) == 1:  # ids with a fixed number of parts, such as `0,1`
            continue
        places = defaultdict(set)
        # In `Lee, Ann` and `James, Lee` a part also changes its place, but the number of parts is always two.
        for parts in several.values() if separator != "," or any(len(p) > 2 for p in several.values()) else ():
            for place, part in enumerate(parts):
                places[part].add(place)
        if separator == " ":  # the words of names come at any place
            lists = [cell for cell, parts in several.items() if all(part in ids for part in parts)]
        else:
            lists = [cell for cell, parts in several.items() if any(p in ids or len(places[p]) > 1 for p in parts)]
        is_plain = separator != " " and any(all(part in ids for part in several[cell]) for cell in lists)
        if len(lists) > len(several) / 2 and (is_plain or len(lists) > 2):
            return lists[0]
    return None
