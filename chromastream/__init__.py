"""Keeps a changing graph properly colored, in this process: no two neighbors ever have the same color.

`color` colors a graph once, and a `Coloring` keeps one colored while it changes.

>>> import chromastream
>>> chromastream.color([("a", "b"), ("b", "c")])
{'a': 1, 'b': 0, 'c': 1}

The other names are those of the consumer library, the Beam transform and the kernels. Only the names here are public.
"""

from typing import TYPE_CHECKING

from chromastream.shadowing import check_packages
from chromastream_client.lazy_names import lazy_getattr

__all__ = ["ChromastreamError", "ColorGraph", "ColorView", "Coloring", "Engine", "color", "read_changelog"]

check_packages()

if TYPE_CHECKING:
    from chromastream.coloring import Coloring
    from chromastream.whole_graph import color
    from chromastream_client import ChromastreamError, ColorView, read_changelog
    from gpu_worker import Engine
    from operators import ColorGraph
else:
    _HOMES = {
        "ChromastreamError": "chromastream_client",
        "ColorGraph": "operators",
        "ColorView": "chromastream_client",
        "Coloring": "chromastream.coloring",
        "Engine": "gpu_worker",
        "color": "chromastream.whole_graph",
        "read_changelog": "chromastream_client",
    }
    __getattr__ = lazy_getattr(__name__, _HOMES)  # so that only `ColorGraph` waits for Beam

    def __dir__() -> list[str]:
        return __all__
