"""The manifest of a changelog directory. It tells files that were lost from those that were never written."""

from dataclasses import asdict, dataclass
from operator import index

from chromastream_client import checked_json
from chromastream_client.errors import reading


@dataclass(frozen=True)
class Removed:
    """The first batches of a changelog, which `--retain` has removed."""

    batches: int = 0
    events: int = 0
    event_time: int | None = None  # of the last of them


@dataclass(frozen=True)
class Manifest:
    """What a directory has been given. The counts are lower bounds, updated at each new file and each snapshot."""

    batches: int = 0
    dead_letters: int = 0
    removed: Removed = Removed()

    def to_json(self) -> bytes:
        return checked_json.encode("manifest", asdict(self))

    @classmethod
    def from_json(cls, text: bytes, place: object) -> "Manifest":
        with reading(place, "the manifest of a changelog"):
            body = checked_json.decode("manifest", text, place)
            removed = body["removed"]
            event_time = None if removed["event_time"] is None else index(removed["event_time"])
            removed = Removed(index(removed["batches"]), index(removed["events"]), event_time)
            return cls(index(body["batches"]), index(body["dead_letters"]), removed)
