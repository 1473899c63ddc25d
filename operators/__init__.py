"""Beam transforms and the state that they keep. `ColorGraph` is the public one; the rest is internal."""

from typing import TYPE_CHECKING, Any

__all__ = ["ColorGraph"]

if TYPE_CHECKING:
    from operators.beam.color_graph import ColorGraph
else:

    def __getattr__(name: str) -> Any:
        """Beam is imported only when it is asked for, since consumers use this package too."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from operators.beam.color_graph import ColorGraph

        return ColorGraph
