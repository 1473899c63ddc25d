"""Turns the spells in which vertices and edges exist into the events that insert and delete them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import RowErrors, shown
from operators.decode.fields.times import TimeReader
from operators.decode.logs.formats.graphs.declared_graph import ListedEdge, ListedVertex
from operators.decode.logs.formats.graphs.graph_table import GraphRows, check_unlisted
from operators.decode.logs.table import UnreadableLineError
from schemas.log_settings import LogSettings

# Of events at one time, these come in this order, so that an edge is there only while its ends are.
_OPS = ("insert_vertex", "insert", "delete", "delete_vertex")


class Spell(NamedTuple):
    """A stretch of time as it is written. Either bound may be missing."""

    start: str | None
    end: str | None
    line: int


class _Interval(NamedTuple):
    start: float  # in microseconds, or infinite
    end: float
    line: int


def timed_rows(
    vertices: Sequence[tuple[ListedVertex, list[Spell]]],
    edges: Sequence[tuple[ListedEdge, list[Spell]]],
    settings: LogSettings,
    warnings: list[str],
) -> list[GraphRows]:
    """Every vertex is declared, as it may outlast its edges. What has no start is there from the first time on."""
    spells = [spell for _, own in (*vertices, *edges) for spell in own]
    clock = _SpellClock(spells, settings)
    events: dict[str, list[tuple[str, str, int, float]]] = {op: [] for op in _OPS}

    of_vertex: dict[str, list[_Interval]] = defaultdict(list)
    for (name, line), own in vertices:
        of_vertex[name] += clock.intervals(own, line)
    lives = {name: _joined(intervals) for name, intervals in of_vertex.items()}
    sources, targets = ({edge[end] for edge, _ in edges} if settings.has_sides else set() for end in (0, 1))
    for name, intervals in lives.items():
        for ends in [(name, "")] * (name in sources or name not in targets) + [("", name)] * (name in targets):
            if ends[0] or settings.model != "shared":  # a resource exists only while it is held
                events["insert_vertex"] += [(*ends, line, start) for start, _, line in intervals]
            events["delete_vertex"] += [(*ends, line, end) for _, end, line in intervals if end < inf]

    of_pair: dict[tuple[str, str], list[_Interval]] = defaultdict(list)
    directions: dict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
    never: list[int] = []
    steps = 0
    for (src, dst, line), own in edges:
        intervals = clock.intervals(own, line)
        for name in (src, dst):
            parts = []
            for part in _within(intervals, lives[name]) if name in lives else intervals:
                check_unlisted(steps := steps + 1, len(spells) + len(edges), "spells of edges", line)
                parts.append(part)
            intervals = parts
        never += [] if intervals else [line]
        pair = (src, dst) if settings.has_sides or src < dst else (dst, src)
        of_pair[pair] += intervals
        directions[pair].add((src, dst))
        events["insert"] += [(src, dst, line, start) for start, _, line in intervals]
    # Spells overlap, also those of parallel edges and of the two directions. The edge goes with the last of them.
    for pair, intervals in of_pair.items():
        for _, end, line in _joined(intervals):
            events["delete"] += [(*ends, line, end) for ends in sorted(directions[pair]) if end < inf]
    if never:
        count = f" ({len(never):,} such edges)" if len(never) > 1 else ""
        warnings.append(f"line {never[0]}: the edge is left out, as it never exists while both of its ends do{count}")
    return [clock.rows(op, events[op]) for op in _OPS if events[op]]


class _SpellClock:
    """Reads the times to compare them. The rows get them as they were written, and are read as any log's are."""

    def __init__(self, spells: Sequence[Spell], settings: LogSettings) -> None:
        lines = {time: spell.line for spell in reversed(spells) for time in (spell.start, spell.end) if time}
        texts, errors = list(lines), RowErrors()
        times = TimeReader(settings.time_unit, settings.time_format).read(pa.array(texts, pa.string()), errors)
        if errors:
            raise UnreadableLineError(*min((lines[texts[row]], reason) for row, reason in errors.items()))
        self._times: dict[str | None, float] = dict(zip(texts, times.tolist(), strict=True))
        self._texts = {time: text for text, time in self._times.items()}
        self._first = min(self._texts)

    def intervals(self, spells: Sequence[Spell], line: int) -> list[_Interval]:
        found = []
        for spell in spells or [Spell(None, None, line)]:
            start, end = self._times.get(spell.start, self._first), self._times.get(spell.end, inf)
            if end < start:
                raise UnreadableLineError(spell.line, f"the end {shown(spell.end)} is before the start")
            found.append(_Interval(start, end, spell.line))
        return found

    def rows(self, op: str, events: Sequence[tuple[str, str, int, float]]) -> GraphRows:
        src, dst, lines, times = zip(*events, strict=True)
        texts = pa.array([self._texts[time] for time in times], pa.string())
        return GraphRows(pa.array(src, pa.string()), pa.array(dst, pa.string()), np.array(lines), op, texts)


def _joined(intervals: Iterable[_Interval]) -> list[_Interval]:
    """The union, in order."""
    joined: list[_Interval] = []
    for interval in sorted(intervals):
        if joined and interval.start <= joined[-1].end:
            joined[-1] = joined[-1]._replace(end=max(joined[-1].end, interval.end))
        else:
            joined.append(interval)
    return joined


def _within(intervals: Iterable[_Interval], life: Sequence[_Interval]) -> Iterator[_Interval]:
    """The parts of the intervals that lie in `life`, which is in order."""
    for start, end, line in intervals:
        at = bisect_left(life, start, key=lambda other: other.end)
        while at < len(life) and life[at].start <= end:
            yield _Interval(max(start, life[at].start), min(end, life[at].end), line)
            at += 1
