"""The run's record: its inputs and options. It goes with the changelog, so that `verify` needs nothing else."""

from dataclasses import dataclass

import msgspec

from chromastream_client import checked_json
from chromastream_client.errors import reading
from chromastream_client.stored_run import StoredRun
from schemas.batching import BatchSettings
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings

_NEWER_LOG_KEYS = ("format", "header", "separator")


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


class InputFiles(msgspec.Struct, frozen=True, tag="files"):
    """Files that are sorted together, as by `read_log(files, settings, first_row)`, and what they held."""

    files: tuple[InputFile, ...]
    first_row: int
    events: int
    rejected: int


class InputTopic(msgspec.Struct, frozen=True, tag="topic"):
    """A topic that a run reads. `id` is the broker's, so it changes when the topic is created again."""

    name: str
    id: str


UNKNOWN_OFFSET = -1


@dataclass(frozen=True)
class TopicReading:
    """How a topic is read, as far as a resumed run and `verify` must know."""

    # Where each partition began when the run did, or UNKNOWN_OFFSET. One that was added later began at 0.
    # None: an earlier release began the run, and did not record them.
    first_offsets: tuple[int, ...] | None
    idle_timeout: int | None
    uses_registry: bool

    def first_offset(self, partition: int) -> int:
        return self.first_offsets[partition] if self.first_offsets and partition < len(self.first_offsets) else 0


@dataclass(frozen=True)
class InputSegment:
    """A run of batches with one input and one set of options, from `first_batch` up to the next segment's.

    Consecutive segments with equal inputs read one stream: each goes on where the one before it stopped.
    """

    first_batch: int
    input: InputFiles | InputTopic | None  # None: events from the user's own pipeline
    log: LogSettings
    batching: BatchSettings
    algorithm: str
    topic: TopicReading | None = None  # the first release did not record it
    max_colors: int | None = None
    balance: bool = False
    vertices: InputFile | None = None  # the table of --vertices, if the segment was to apply it


@dataclass(frozen=True)
class RunRecord:
    id: str  # random; it ties a changelog to its state
    graph: GraphSettings
    segments: tuple[InputSegment, ...]
    partitions: tuple[dict[str, int], ...] = ()  # the stats of each, as of the newest snapshot; none for just one
    overflow: int = 0  # as of the newest snapshot

    @property
    def vertices(self) -> InputFile | None:
        """The table that batch 0 began with."""
        return next((segment.vertices for segment in reversed(self.segments) if segment.first_batch == 0), None)

    @property
    def has_overflow_column(self) -> bool:
        """Whether batches now have it. Once they do, they keep it."""
        return any(segment.max_colors or segment.vertices for segment in self.segments)

    def to_json(self) -> bytes:
        body = msgspec.to_builtins(self)
        body["legs"] = body.pop("segments")
        # The first release's reader refuses a new key of `graph`, and must go on reading changelogs of format 1.
        body["graph"].pop("model", None)
        if self.graph.model != "vertex":
            body["model"] = self.graph.model
        # The first release's reader refuses these two keys, so they are left out where they say nothing.
        if not self.overflow:
            body.pop("overflow", None)
        for segment in body["legs"]:
            segment["log"].pop("model", None)
            if segment["log"].get("max_colors") is None:
                segment["log"].pop("max_colors", None)
            # The first release's reader passes over a new key of a segment, but refuses one anywhere inside it.
            segment |= {key: value for key in _NEWER_LOG_KEYS if (value := segment["log"].pop(key, None))}
            if segment["input"] and segment["input"].pop("type") == "files":
                segment["versions"] = [file.pop("version", None) for file in segment["input"]["files"]]
        return checked_json.encode("run", body)

    def stored(self) -> StoredRun:
        return StoredRun(self.id, self.graph.model, self.to_json())

    @classmethod
    def of(cls, stored: StoredRun | None) -> "RunRecord | None":
        """The whole record of what a changelog's `run` gives."""
        return cls.from_json(stored.text, stored.place) if stored else None

    @classmethod
    def from_json(cls, text: bytes | str, place: object) -> "RunRecord":
        with reading(place, "the record of a run"):
            body = checked_json.decode("run", text, place)
            if "model" in body:
                body["graph"]["model"] = body["model"]
            for segment in body["legs"]:
                segment["log"]["model"] = body.get("model", "vertex")
                segment["log"] |= {key: segment.pop(key) for key in _NEWER_LOG_KEYS if key in segment}
                if read := segment["input"]:
                    read["type"] = "files" if "files" in read else "topic"
                    for index, version in enumerate(segment.get("versions", ())):
                        read["files"][index]["version"] = version
            return msgspec.convert(body | {"segments": body["legs"]}, cls)
