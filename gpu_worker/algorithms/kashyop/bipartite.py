"""What the bipartite algorithms share: their refusals, and the way that an implicit coloring is published."""

from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm
from gpu_worker.batches import UnsupportedGraphError


def odd_cycle(u: int, v: int) -> UnsupportedGraphError:
    return UnsupportedGraphError(
        (u, v),
        "it closes an odd cycle, and this algorithm needs a bipartite graph; choose another algorithm, or give "
        "--bipartite if the two id columns name different things",
    )


def deletion(u: int, v: int) -> UnsupportedGraphError:
    return UnsupportedGraphError(
        (u, v), "it is deleted or expires, and this algorithm only takes inserts; use bipartite-dynamic"
    )


class ImplicitTwoColoring(Algorithm):
    """A two-coloring that flips a whole component in one step. `settle` then lists the vertices that have flipped.

    That listing is outside the paper's bound. It reads the neighbors of each vertex that gets a delta.
    """

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        # Each flipped part of the graph holds one of these endpoints of changed edges.
        self._changed_ends: set[int] = set()

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color % 2)

    def settle(self) -> None:
        super().settle()
        for suspect in self._changed_ends:
            if suspect in self.color and self.color[suspect] != self.color_of(suspect):
                self._flip_from(suspect)
        self._changed_ends.clear()

    def _flip_from(self, start: int) -> None:
        color = self.color
        self._set_color(start, 1 - color[start])
        flipped = [start]
        for vertex in flipped:
            self.work += len(self.neighbors[vertex])
            for neighbor in self.neighbors[vertex]:
                if color[neighbor] == color[vertex]:
                    self._set_color(neighbor, 1 - color[vertex])
                    flipped.append(neighbor)
