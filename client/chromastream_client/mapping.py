"""The read-only mapping behind a `ColorView`, and behind the main distribution's `Coloring`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any


class ColorMapping(Mapping[Any, int]):
    """A color for each key. The keys of each color are indexed once someone asks for them."""

    def __init__(self) -> None:
        self._colors: dict[Any, int] = {}
        self._classes: defaultdict[int, set[Any]] | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter(self._colors)

    def __len__(self) -> int:
        return len(self._colors)

    def members(self, color: int) -> set[Any]:
        """The keys of one color. No two of them conflict."""
        if self._classes is None:
            self._classes = defaultdict(set)
            for key, its_color in self._colors.items():
                self._classes[its_color].add(key)
        return set(self._classes.get(color, ()))

    def _change(self, changes: Mapping[Any, int | None]) -> None:
        """Gives each key its new color, or removes it for None."""
        colors = self._colors
        if self._classes is not None:
            for key, new in changes.items():
                if key in colors:
                    self._classes[colors[key]].remove(key)
                if new is not None:
                    self._classes[new].add(key)
        for key, new in changes.items():
            if new is None:
                colors.pop(key, None)
            else:
                colors[key] = new
