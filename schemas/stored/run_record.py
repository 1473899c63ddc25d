"""The run's record: its inputs and options. It goes with the changelog, so that `verify` needs nothing else."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from schemas.batching import BatchSettings
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored import checked_json
from schemas.stored.errors import reading


@dataclass(frozen=True)
class FileVersion:
    """What a file held when it was read. Sizes and hashes are those of its unpacked bytes."""

    start: int  # the bytes before this one had been read by an earlier run
    size: int
    sha256: str
    head_sha256: str  # of the first 4 KiB
    inode: int  # with `modified`, it tells a move from a copy; both are 0 for a pipe or a remote file
    modified: int


@dataclass(frozen=True)
class InputFile:
    name: str
    fingerprint: str  # the SHA-256 of its bytes as they are stored
    version: FileVersion | None = None  # the first release did not record it


@dataclass(frozen=True)
class InputFiles:
    """Files that are sorted together, as by `read_log(files, settings, first_row)`, and what they held."""

    files: tuple[InputFile, ...]
    first_row: int
    events: int
    rejected: int


@dataclass(frozen=True)
class InputTopic:
    """`id` is the broker's, so it changes when the topic is created again."""

    name: str
    id: str


@dataclass(frozen=True)
class Leg:
    """The batches from `first_batch` up to the next leg's. A leg begins when the input or an option changes.

    Consecutive legs with equal inputs read one stream: each goes on where the one before it stopped.
    """

    first_batch: int
    input: InputFiles | InputTopic | None  # None: events from the user's own pipeline
    log: LogSettings
    batching: BatchSettings
    algorithm: str


@dataclass(frozen=True)
class RunRecord:
    id: str  # random; it ties a changelog to its state
    graph: GraphSettings
    legs: tuple[Leg, ...]
    partitions: tuple[dict[str, int], ...] = ()  # the figures of each, as of the newest snapshot; none for just one

    def to_json(self) -> bytes:
        body = dataclasses.asdict(self)
        for leg in body["legs"]:
            # The first release's reader passes over a new key of a leg, but refuses one of a file.
            if leg["input"] and "files" in leg["input"]:
                leg["versions"] = [file.pop("version") for file in leg["input"]["files"]]
        return checked_json.encode("run", body)

    @classmethod
    def from_json(cls, text: bytes | str, place: object) -> "RunRecord":
        with reading(place, "the record of a run"):
            run = checked_json.decode("run", text, place)
            return cls(run["id"], GraphSettings(**run["graph"]), tuple(map(_leg, run["legs"])), (*run["partitions"],))


def _leg(leg: dict[str, Any]) -> Leg:
    log, batching = LogSettings(**leg["log"]), BatchSettings(**leg["batching"])
    return Leg(leg["first_batch"], _input(leg["input"], leg.get("versions")), log, batching, leg["algorithm"])


def _input(stored: dict[str, Any] | None, versions: list[Any] | None) -> InputFiles | InputTopic | None:
    if stored is None:
        return None
    if "files" not in stored:
        return InputTopic(**stored)
    pairs = zip(stored["files"], versions or [None] * len(stored["files"]), strict=True)
    files = tuple(InputFile(**file, version=version and FileVersion(**version)) for file, version in pairs)
    return InputFiles(**{**stored, "files": files})
