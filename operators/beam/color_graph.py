"""`ColorGraph`, for users' own pipelines."""

import atexit
import dataclasses
import datetime
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from chromastream_client.batches import Batch, split_batches
from chromastream_client.locations import open_changelog
from chromastream_client.reader import Changelog
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import check_settings
from operators.beam.numbering import EventId, GapWarning, NumberEvents
from operators.beam.path_validator import PathValidator
from operators.beam.portable.flink import keep_output_out_of_checkpoints
from operators.beam.settings import ClusterSettings
from operators.beam.stateful import ColorBatches, CutBatches, with_one_key
from operators.commit import resume
from operators.commit.file_store import s3_options_in
from operators.commit.job_spec import JobSpec
from operators.files.locations import absolute, locate
from operators.files.settings import VertexSettings
from operators.files.vertices import with_vertices
from operators.kafka.settings import ClientSettings, ClockSettings
from schemas.batching import BatchSettings
from schemas.flags import parse_settings
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputSegment
from schemas.stored.state import Progress


@dataclass(frozen=True)
class _ColorGraphSettings:
    batching: BatchSettings
    graph: GraphSettings
    coloring: ColoringSettings
    table: VertexSettings
    log: LogSettings
    kafka: ClientSettings
    clock: ClockSettings
    cluster: ClusterSettings


class ColorGraph(beam.PTransform):
    """Colors a PCollection of edge events, and gives the changelog's batches, each with `id`, `deltas` and `stats`.

    An event is a dict, a tuple or a named tuple of `src`, `dst` and optionally `op` and `time`, or that as JSON, or
    an Arrow table of many. An `insert_vertex` may also have `color` and `allowed`, by name. `options` are the flags of
    `run`, as in `ColorGraph(batch_size=500, edge_ttl="30d", max_colors=11)`. With `model="edge"`, the deltas also
    have `other`, the edge's other end.

    The changelog is also written to `output`, exactly once, and a later job on the same output goes on from its
    graph. Without one it goes to a temporary directory, which only a runner on this machine can reach. A PCollection
    has no order, so give the events times where it matters, and order the batches by `id`.

    No event is lost, but one that the runner replays after a failure may be applied again. To apply each exactly once,
    give an unbounded input `ids`: a function from an element to its stream and its number in that stream, both counted
    from 0, without gaps.
    """

    def __init__(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        state_dir: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        ids: EventId | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        flags = [_as_flag(name, value) for name, value in options.items() if value is not None and value is not False]
        self._settings = parse_settings(_ColorGraphSettings, flags, "run", None)
        check_settings(self._settings.coloring, self._settings.graph)
        self._output = None if output is None else os.fspath(output)
        self._state_dir = None if state_dir is None else os.fspath(state_dir)
        self._overwrite = overwrite
        self._ids = ids

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        settings, live = self._settings, not events.is_bounded
        config = settings.kafka.kafka_config and absolute(settings.kafka.kafka_config)
        output = _temporary_directory() if self._output is None else self._output
        sink, state_dir = locate(output, self._state_dir, config)
        pipeline = events.pipeline
        keep_output_out_of_checkpoints(pipeline.options)
        s3_options = s3_options_in(pipeline.options.get_all_options())
        job = JobSpec.on(state_dir, sink, settings.graph, settings.coloring, self._overwrite, s3_options)
        PathValidator.of(pipeline.options, type(pipeline.runner).__name__, settings.cluster).check_job(job, config)
        resume.refuse_other_meaning(job.start, settings.graph, settings.log)
        job = with_vertices(job, settings.table.vertices, settings.log)
        on_error = settings.log.on_error or ("skip" if live else "fail")
        log = dataclasses.replace(settings.log, columns=None, on_error=on_error)  # a pipeline renames its own fields
        job = job.with_segment(InputSegment(0, None, log, settings.batching, settings.coloring.algorithm))
        progress = (
            events
            | "Number" >> NumberEvents(job, settings.clock.max_skew(settings.graph.edge_ttl), self._ids)
            | "Cut" >> CutBatches(job, live, (), watch=GapWarning() if self._ids else None)
            | "Color" >> ColorBatches(job)
        )
        return with_one_key(progress, Progress) | beam.ParDo(_ReadBackFn(sink.name, config, job.start.batches))


class _ReadBackFn(beam.DoFn):
    """Emits committed batches by reading the changelog, so that a retried bundle emits the same ones again."""

    NEXT = beam.DoFn.StateParam(ReadModifyWriteStateSpec("next", beam.coders.VarIntCoder()))

    def __init__(self, output: str, kafka_config: str | None, first: int) -> None:
        self._location = output, kafka_config
        self._first = first

    def setup(self) -> None:
        self._resources = ExitStack()
        self._changelog: Changelog | None = None

    def process(self, element: tuple[int, Progress], state: Any = NEXT) -> Iterator[Batch]:
        start = state.read() or self._first
        if start < element[1].batches:
            self._changelog = self._changelog or self._resources.enter_context(open_changelog(*self._location))
            for chunk in self._changelog.chunks(start):
                yield from split_batches(chunk)
                start += chunk.batches.num_rows
            state.write(start)

    def teardown(self) -> None:
        self._resources.close()


def _as_flag(name: str, value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = f"{value // datetime.timedelta(microseconds=1)}us"
    return f"--{name}" if value is True else f"--{name}={value}"


def _temporary_directory() -> str:
    path = tempfile.mkdtemp(prefix="chromastream-")
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path
