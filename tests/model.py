"""The rules of docs/semantics.md in plain Python: the oracle for everything that turns events into a graph.

An event is a tuple (src, dst, op, time), with an `Op` and a time in microseconds. An edge is a sorted pair of names.
The `dst` of an insert_vertex holds its constraints, as `declare` writes them.
"""

import random
from collections import defaultdict

import pyarrow as pa
from hypothesis import strategies as st

from schemas.events import EVENTS, Op

SECOND = 1_000_000


class Model:
    def __init__(self, edge_ttl=None, directed=False):
        self.edge_ttl = edge_ttl
        self.directed = directed
        self.arcs = {}  # the time of each one's newest insert
        self.declared = {}  # each vertex's starting color and its allowed colors, or None for either
        self.event_time = None

    @property
    def edges(self):
        return {edge(*arc) for arc in self.arcs}

    @property
    def vertices(self):
        return {vertex for arc in self.arcs for vertex in arc} | self.declared.keys()

    def apply(self, events):
        """Applies one batch, and returns the columns of its row that do not depend on colors."""
        before = self.edges
        times = [time for *_, time in events]
        late = 0 if self.event_time is None else sum(time < self.event_time for time in times)
        self.event_time = max(times if self.event_time is None else [*times, self.event_time])
        ignored = sum(not self._changes(*event) for event in events)
        if self.edge_ttl is not None:
            self.arcs = {arc: time for arc, time in self.arcs.items() if time > self.event_time - self.edge_ttl}
        after = self.edges
        return {
            "event_time": self.event_time,
            "events": len(events),
            "ignored": ignored,
            "late": late,
            "inserted": len(after - before),
            "deleted": len(before - after),
            "vertices": len(self.vertices),
            "edges": len(after),
        }

    def _changes(self, src, dst, op, time):
        count, declaration = len(self.arcs), self.declared.get(src)
        arc = (src, dst) if self.directed else edge(src, dst)
        if op == Op.INSERT_VERTEX:
            color, allowed = dst.split(";")
            start = declaration[0] if declaration and declaration[0] is not None else int(color) if color else None
            self.declared[src] = start, set(map(int, allowed.split())) or None
        elif op == Op.DELETE_VERTEX:
            self.declared.pop(src, None)
            self.arcs = {arc: time for arc, time in self.arcs.items() if src not in arc}
        elif op == Op.DELETE:
            self.arcs.pop(arc, None)
        elif src != dst:
            self.arcs[arc] = max(time, self.arcs.get(arc, time))
        return len(self.arcs) != count or self.declared.get(src) != declaration

    def check_constraints(self, before, colors, cap):
        """Asserts the rules of docs/constraints.md for the colors before and after a batch. Returns the overflow."""
        if not (cap or self.declared):
            return 0
        holders = {vertex: defaultdict(list) for vertex in colors}
        for a, b in self.edges:
            holders[a][colors[b]].append(b)
            holders[b][colors[a]].append(a)
        overflow = 0
        for vertex, color in colors.items():
            start, listed = self.declared.get(vertex, (None, None))
            allowed = {each for each in listed or range(cap or 0) if each < (cap or each + 1)}
            if start not in (None, color) and before.get(vertex, start) == start:
                assert holders[vertex][start] or ((listed or cap) and start not in allowed), f"{vertex} left its start"
            if color in allowed or not (listed or cap):
                continue
            overflow += 1
            assert color >= (cap or 0), f"{vertex} overflows inside the cap"
            assert all(holders[vertex][each] for each in allowed), f"{vertex} overflows beside a free color"
            for pin in allowed if listed and len(listed) == 1 else ():
                assert any(self.declared.get(other, (0, 0))[1] == listed for other in holders[vertex][pin]), vertex
        return overflow


def declare(vertex, color=None, allowed=(), time=0):
    constraints = f"{'' if color is None else color};{' '.join(map(str, sorted(set(allowed))))}"
    return str(vertex), constraints, Op.INSERT_VERTEX, time


def edge(a, b):
    return (a, b) if a < b else (b, a)


def batches_of_log(events, size, window=None):
    """A file's events, sorted and cut."""
    windows = defaultdict(list)
    for event in sorted(events, key=lambda event: event[3]):
        windows[event[3] // window if window else 0].append(event)
    return [rows[start : start + size] for rows in windows.values() for start in range(0, len(rows), size)]


def random_events(seed, count, vertices, *, deletes=0.3, vertex_deletes=0.02, disorder=0, name=str):
    """About one event a second, some at the same time, each up to `disorder` seconds behind its place."""
    draw = random.Random(seed)
    events = []
    for row in range(count):
        src, dst = name(draw.randrange(vertices)), name(draw.randrange(vertices))
        (op,) = draw.choices(list(Op)[:3], [1 - deletes - vertex_deletes, deletes, vertex_deletes])
        if op == Op.DELETE and events and draw.random() < 0.7:
            src, dst = draw.sample(draw.choice(events[-50:])[:2], 2)
            src, dst = src or dst, dst or src
        time = (row - row % 2 - draw.randint(0, disorder)) * SECOND
        events.append((src, "" if op == Op.DELETE_VERTEX else dst, op, time))
    return events


def small_events_at(times):
    """A Hypothesis strategy for any event among four vertices."""
    events = st.tuples(st.sampled_from("abcd"), st.sampled_from("abcd"), st.sampled_from(Op), times)
    return events.map(lambda event: declare(event[0], time=event[3]) if event[2] == Op.INSERT_VERTEX else event)


def with_declarations(events, seed, vertices, colors, share=0.15):
    """The events, with plain vertices, pins, lists and starting colors below `colors` among them. Some come again."""
    draw, mixed, declarations = random.Random(seed), [], []
    for event in events:
        while draw.random() < share:
            color = draw.choice([None, draw.randrange(colors)])
            allowed = draw.choices(range(colors), k=draw.choice([0, 0, 1, 2, 4]))
            fresh = declare(draw.randrange(vertices + vertices // 4), color, allowed)
            declarations.append(draw.choice(declarations[-9:]) if declarations and draw.random() < 0.1 else fresh)
            mixed.append((*declarations[-1][:3], event[3]))
        mixed.append(event)
    return mixed


def as_table(events):
    return pa.table([[event[column] for event in events] for column in range(4)], schema=EVENTS)


def write_log(path, events):
    """A CSV with the usual header. Its times are seconds."""
    declares = any(op == Op.INSERT_VERTEX for _, _, op, _ in events)
    lines = ["src,dst,op,time" + ",color,allowed" * declares]
    for src, dst, op, time in events:
        other, constraints = ("", dst) if op == Op.INSERT_VERTEX else (dst, ";")
        lines.append(
            f"{src},{other},{op.name.lower()},{time // SECOND}" + f",{constraints.replace(';', ',')}" * declares
        )
    path.write_text("\n".join(lines) + "\n")
    return path
