"""`5/*.coloring` are what `Coloring.save` wrote in format 5, and must never be written again."""

from pathlib import Path

from chromastream import Coloring
from gpu_worker.pool.protocol import read_part


def test_it_loads_with_its_ids_constraints_and_lifetimes():
    live = Coloring.load(Path(__file__).with_name("5") / "saved.coloring")
    assert live == {"roof": 2, 7: 1, "7": 3, (0, ("a", 1)): 0}
    assert (live.palette, live.lower_bound, live.overflow) == (4, 3, 0) and "max_colors=4" in repr(live)
    assert live.add_edges([], time=1060).keys() == {7, "7"}
    assert live.add_edges([], time=1090).keys() == {(0, ("a", 1))} and live == {"roof": 2}


def test_a_rebuild_that_was_under_way_goes_on_to_its_end():
    live = Coloring.load(Path(__file__).with_name("5") / "rebuilding.coloring")
    pool = live._pool.pool
    names = {row["id"]: int(row["name"]) for table in read_part(pool, "vertices") for row in table.to_pylist()}
    edges = [(names[row["src"]], names[row["dst"]]) for table in read_part(pool, "arcs") for row in table.to_pylist()]
    assert edges and sum(map(len, read_part(pool, "counters"))) > len(live)
    for _ in range(10):
        live.add_edges([])
        assert all(live[one] != live[other] for one, other in edges)
    assert sum(map(len, read_part(pool, "counters"))) < len(live)
