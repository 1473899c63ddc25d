"""`dc-local` (Algorithm 1): recolors an endpoint and at most one color class of its neighbors, in O(Δ²) time.

At most Δ + 1 colors, where Δ is the highest degree so far. The coloring depends on the order of the updates.
"""

from gpu_worker.algorithms.algorithm import Algorithm, lowest_free


class DcLocal(Algorithm):
    def _inserted(self, u: int, v: int) -> None:
        if self.color[u] == self.color[v]:
            self._recolor(min(self._lighter(u, v), u, v, key=lambda end: len(self._saturation(end))))

    def _deleted(self, u: int, v: int) -> None:
        for end in u, v:
            if self.neighbors[end]:
                self._recolor(end)

    def _saturation(self, vertex: int) -> set[int]:
        return self._colors_of(self.neighbors[vertex])

    def _recolor(self, vertex: int) -> None:
        taken = self._saturation(vertex)
        lowest = lowest_free(taken)
        self._set_color(vertex, lowest)
        if lowest < max(taken):
            return
        crowding = dict.fromkeys(range(lowest), 0)
        for neighbor in self.neighbors[vertex]:
            color = self.color[neighbor]
            crowding[color] = max(crowding[color], len(self._saturation(neighbor)))
        cheapest = min(crowding, key=crowding.__getitem__)
        # The paper compares the color itself. Only its crowding ensures that the evicted find a color below `lowest`.
        if crowding[cheapest] < lowest - 1:
            self._set_color(vertex, cheapest)
            for neighbor in self.neighbors[vertex]:
                if self.color[neighbor] == cheapest:
                    self._set_color(neighbor, lowest_free(self._saturation(neighbor)))
