"""The flag for a table of vertices, which `run` and `ColorGraph` share."""

from dataclasses import dataclass

from schemas.settings import setting


@dataclass(frozen=True)
class VertexSettings:
    vertices: str | None = setting(
        None,
        "a table of vertex, and optionally color and allowed; these vertices exist from batch 0, with or without edges."
        " With --model edge, color and allowed are those of the edge between vertex and other",
        metavar="FILE",
    )
