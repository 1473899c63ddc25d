"""The record of a run, as a changelog keeps it. A reader needs only the run's id and its model."""

from dataclasses import dataclass, field
from typing import Self

from chromastream_client import checked_json
from chromastream_client.errors import reading


@dataclass(frozen=True)
class StoredRun:
    id: str
    model: str
    text: bytes  # the whole record, with the run's inputs and options
    place: str = field(default="the record of the run", compare=False)

    @classmethod
    def from_json(cls, text: bytes, place: object) -> Self:
        with reading(place, "the record of a run"):
            body = checked_json.decode("run", text, place)
            run, model = body["id"], body.get("model", "vertex")
            if not (isinstance(run, str) and isinstance(model, str)):
                raise TypeError("not text")
        return cls(run, model, text, str(place))
