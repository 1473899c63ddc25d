"""Maps compound colors, such as a bucket and a color within it, to the integers that the changelog needs."""

import random
from collections import Counter
from collections.abc import Iterable, Mapping
from heapq import heappop, heappush
from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm, Edge
from gpu_worker.algorithms.yuan.largest_first import largest_first

# Which set of colors, which color of that set, and a second color where the algorithm pairs two.
Label = tuple[int, int, int]

# The set of colors of the last whole coloring. A new vertex joins its color 0, as a vertex without edges would.
WHOLE = 0


class Labeled(Algorithm):
    """An algorithm that colors with labels. A label in use keeps its color; a new one takes the lowest unused color."""

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._random = random.Random(options.seed)
        self._label: dict[int, Label] = {}
        self._label_sizes: Counter[Label] = Counter()
        self._color_of_label: dict[Label, int] = {}
        self._spare: list[int] = []
        self._plan()

    def restore(self, edges: Iterable[Edge], colors: Mapping[int, int]) -> None:
        """The inherited coloring stands in for the last whole coloring."""
        used = set(colors.values())
        self._color_of_label = {(WHOLE, color, 0): color for color in used}
        self._spare = [color for color in range(max(used, default=0)) if color not in used]
        for vertex, color in colors.items():
            self._add_vertex(vertex, color)
        for u, v in edges:
            self._connect(u, v)
        self._plan()

    def _plan(self) -> None:
        """Sizes the algorithm's levels for the graph as it is now, just after a whole coloring."""

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._relabel({vertex: (WHOLE, color, 0)})

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        self._release(self._label.pop(vertex))

    def _color_statically(self, vertices: set[int]) -> dict[int, int]:
        """Largest-first on the subgraph that the vertices induce."""
        induced = {vertex: self.neighbors[vertex] & vertices for vertex in vertices}
        self.work += sum(1 + min(len(self.neighbors[vertex]), len(vertices)) for vertex in vertices)
        return largest_first(induced)

    def _relabel(self, labels: Mapping[int, Label]) -> None:
        self._label_sizes.update(labels.values())
        for vertex in labels:
            if vertex in self._label:
                self._release(self._label[vertex])
        self._label.update(labels)
        colors = self._color_of_label
        for vertex, label in labels.items():
            if label not in colors:
                colors[label] = heappop(self._spare) if self._spare else len(colors)
            self._set_color(vertex, colors[label])

    def _release(self, label: Label) -> None:
        self._label_sizes[label] -= 1
        if not self._label_sizes[label]:
            del self._label_sizes[label]
            heappush(self._spare, self._color_of_label.pop(label))
