"""The colors that a vertex's neighbors leave free, as a list with constant-time changes and random access."""


class FreeColors:
    """A permutation of all colors, the taken ones first. Only the places that differ from 0, 1, 2, ... are stored.

    The papers give each vertex a linked list and arrays of Δ + 1 entries. This needs neither that space nor Δ itself:
    while no color above Δ is taken, the first Δ + 1 - `taken` free colors are exactly the free ones up to Δ.
    """

    __slots__ = ("_color_at", "_holders", "_place_of")

    def __init__(self) -> None:
        self._holders: dict[int, int] = {}
        self._color_at: dict[int, int] = {}
        self._place_of: dict[int, int] = {}

    @property
    def taken(self) -> int:
        return len(self._holders)

    def __getitem__(self, index: int) -> int:
        place = len(self._holders) + index
        return self._color_at.get(place, place)

    def first_outside(self, colors: set[int]) -> int:
        return next(self[index] for index in range(len(colors) + 1) if self[index] not in colors)

    def take(self, color: int) -> None:
        """One more neighbor holds the color."""
        if color not in self._holders:
            self._swap_to_border(color)
        self._holders[color] = self._holders.get(color, 0) + 1

    def release(self, color: int) -> None:
        self._holders[color] -= 1
        if not self._holders[color]:
            del self._holders[color]
            self._swap_to_border(color)

    def _swap_to_border(self, color: int) -> None:
        border, place = len(self._holders), self._place_of.get(color, color)
        if place != border:
            other = self._color_at.get(border, border)
            self._color_at[place], self._place_of[other] = other, place
            self._color_at[border], self._place_of[color] = color, border
