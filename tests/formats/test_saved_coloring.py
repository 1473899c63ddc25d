"""`5/saved.coloring` is what `Coloring.save` wrote in format 5, and must never be written again."""

from pathlib import Path

from chromastream import Coloring


def test_it_loads_with_its_ids_constraints_and_lifetimes():
    live = Coloring.load(Path(__file__).with_name("5") / "saved.coloring")
    assert live == {"roof": 2, 7: 1, "7": 3, (0, ("a", 1)): 0}
    assert (live.palette, live.lower_bound, live.overflow) == (4, 3, 0) and "max_colors=4" in repr(live)
    assert live.add_edges([], time=1060).keys() == {7, "7"}
    assert live.add_edges([], time=1090).keys() == {(0, ("a", 1))} and live == {"roof": 2}
