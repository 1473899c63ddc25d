"""Changelogs of the other models, by an oracle that does expand each group into its pairs.

Events and members have the pool's names.
"""

import random
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, count
from types import SimpleNamespace

from schemas.events import Op
from tests.model import SECOND, Model, random_events, with_declarations
from tests.pipelines.verify.changelogs import ModelRun

GROUP_MODELS = ("distance-2", "shared", "edge")


def events_for(model, seed, size, vertices, colors=None, disorder=0):
    """Random events, with constraints below `colors` if that is given."""
    events, draw = random_events(seed, size, vertices, deletes=0.25, disorder=disorder), random.Random(seed)
    mixed = []
    for src, dst, op, time in with_declarations(events, seed, vertices, colors or 1, 0.25 if colors else 0.05):
        if op == Op.INSERT_VERTEX and not colors:
            dst = ";"
        if model == "shared":
            src = ("R:" if op == Op.DELETE_VERTEX and draw.random() < 0.5 else "L:") + src
            dst = f"R:{dst}" if op < Op.DELETE_VERTEX else dst
        elif model == "edge" and op == Op.INSERT_VERTEX and colors and (dst != ";" or draw.random() < 0.5):
            src = "\0".join(sorted(map(str, draw.sample(range(vertices), 2))))
        mixed.append((src, dst, op, time))
    return mixed


def write_model_log(path, model, events):
    lines = ["src,dst,op,time,color,allowed"]
    for src, dst, op, time in events:
        dst, constraints = ("", dst) if op == Op.INSERT_VERTEX else (dst, ";")
        if model == "shared":
            src, dst = ("", src[2:]) if src.startswith("R:") else (src[2:], dst[2:])
        elif "\0" in src:
            src, dst = src.split("\0")
        lines.append(f"{src},{dst},{op.name.lower()},{time // SECOND},{constraints.replace(';', ',')}")
    path.write_text("\n".join(lines) + "\n")
    return path


@dataclass
class GroupRun(ModelRun):
    """Colored greedily, but for the batches that are `given`. `first_broken` is the first with wrong colors."""

    given: dict = field(default_factory=dict)
    first_broken: int | None = None
    groups: list = field(default_factory=list)  # after each batch
    pairs: list = field(default_factory=list)  # those that conflict after each batch

    def __post_init__(self):
        super().__post_init__()
        self._highest_degree = 0

    def _write_log(self, path, events):
        return write_model_log(path, self.graph.model, events)

    def _key(self, member):
        if self.graph.model == "edge":
            return dict(zip(("vertex", "other"), member.split("\0"), strict=True))
        return {"vertex": member[2:] if self.graph.model == "shared" else member}

    def _add(self, row):
        model, groups = self.graph.model, defaultdict(set)
        members = vertices = {v for v in self._model.vertices if "\0" not in v and not v.startswith("R:")}
        for a, b in self._model.edges:
            if model == "shared":
                groups[b].add(a)
            else:
                for end in a, b:
                    groups[end] |= {f"{a}\0{b}"} if model == "edge" else {a, b}
        if model == "edge":
            members = set().union(*groups.values())
        self.groups.append(dict(groups))
        self.pairs.append({pair for group in groups.values() for pair in combinations(sorted(group), 2)})
        largest = max(map(len, groups.values()), default=int(bool(members)))
        self._highest_degree = max(self._highest_degree, largest)

        old, overflow = self.colorings[-1] if self.colorings else {}, 0
        self._new = self.given.get(len(self.batches)) or self._greedy(old, sorted(members))
        try:
            assert all(self._new[a] != self._new[b] for a, b in self.pairs[-1])
            expanded = SimpleNamespace(edges=self.pairs[-1], declared=self._model.declared)
            overflow = Model.check_constraints(expanded, old, self._new, self.cap)
            if model == "edge" and not self.cap and not any("\0" in name for name in self._model.declared):
                assert max(self._new.values(), default=0) <= self._highest_degree
        except AssertionError:
            self.first_broken = len(self.batches) if self.first_broken is None else self.first_broken
        super()._add(row | {"vertices": len(vertices), "lower_bound": largest, "overflow": overflow})

    def _color(self, old, edges):
        return self._new

    def _greedy(self, old, members):
        """Pins choose first, then those that have or want their starting color. Each keeps its color if it may."""
        others = defaultdict(list)
        for a, b in self.pairs[-1]:
            others[a].append(b)
            others[b].append(a)
        wishes = {member: self._model.declared.get(member, (None, None)) for member in members}
        while True:
            new = {}
            for member in sorted(members, key=lambda each: (len(wishes[each][1] or ()) != 1, wishes[each][0] is None)):
                (start, listed), taken = wishes[member], {new.get(other) for other in others[member]}
                allowed = sorted(listed or range(self.cap or len(members) + 9))
                choices = [color for color in (start, old.get(member), *allowed) if color in allowed]
                spare = (color for color in count(self.cap or 0) if color not in taken)
                new[member] = next((color for color in choices if color not in taken), next(spare))
            if self.graph.model != "edge" or self.cap or any("\0" in name for name in self._model.declared):
                return new
            if max(new.values(), default=0) <= self._highest_degree:
                return new
            old = {}  # another order will fit the bound
            self._draw.shuffle(members)
