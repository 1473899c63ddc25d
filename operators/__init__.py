"""Beam transforms and the state that they keep. `ColorGraph` is the public one; the rest is internal."""

from typing import TYPE_CHECKING

from chromastream_client.lazy_names import lazy_getattr

__all__ = ["ColorGraph"]

if TYPE_CHECKING:
    from operators.beam.color_graph import ColorGraph
else:
    # Beam is imported only when it is asked for, since the library and the other commands use this package too.
    __getattr__ = lazy_getattr(__name__, {"ColorGraph": "operators.beam.color_graph"})
