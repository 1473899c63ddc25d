"""The specification of one job on a state directory: all that the colorer needs to open it, wherever it runs."""

import dataclasses
import uuid
from dataclasses import dataclass

import pyarrow as pa

from chromastream_client.errors import DamagedError
from gpu_worker.settings import ColoringSettings
from operators.batching.source import LiveSource
from operators.commit import resume
from operators.commit.file_store import S3Options
from operators.commit.folders import new_job_number
from operators.commit.journal import Journal
from operators.commit.sink import Sink
from schemas.errors import InputError
from schemas.graph import GraphSettings
from schemas.stored.run_record import InputFile, InputSegment, RunRecord
from schemas.stored.state import Progress


@dataclass(frozen=True)
class JobSpec:
    number: int  # it fences the jobs before it
    state_dir: str
    sink: Sink
    coloring: ColoringSettings
    overwrite: bool
    start: Progress  # as the state was found, or that of a new run
    s3_options: S3Options = dataclasses.field(repr=False)
    source: LiveSource | None = None  # told of each commit
    # The rows of --vertices, until batch 0 has taken them, and the record of their file.
    vertices: tuple[pa.Table, InputFile] | None = dataclasses.field(default=None, compare=False, repr=False)

    @classmethod
    def on(
        cls,
        state_dir: str,
        sink: Sink,
        graph: GraphSettings,
        coloring: ColoringSettings,
        overwrite: bool,
        s3_options: S3Options,
    ) -> "JobSpec":
        """Plans a job on this state. It writes nothing: even `overwrite` waits until the input has proved readable."""
        journal = Journal(state_dir, s3_options)
        try:
            published = sink.record()
        except DamagedError:
            if not overwrite:
                raise
            published = None
        number = new_job_number(journal.newest_epoch())
        stored = None if overwrite else journal.peek()
        if not overwrite:
            refuse_other_changelog(published, stored, sink.name, state_dir)
        start = stored or Progress(RunRecord(uuid.uuid4().hex, graph, ()))
        return cls(number, state_dir, sink, coloring, overwrite, start, s3_options)

    def with_segment(self, segment: InputSegment, source: LiveSource | None = None) -> "JobSpec":
        """The job with this input. The segment gains the job's constraints."""
        segment = dataclasses.replace(
            segment,
            max_colors=self.coloring.max_colors,
            balance=self.coloring.balance,
            vertices=self.vertices[1] if self.vertices else None,
        )
        return dataclasses.replace(self, start=resume.begin(self.start, segment), source=source)

    def journal(self) -> Journal:
        return Journal(self.state_dir, self.s3_options)

    @property
    def segment(self) -> InputSegment:
        return self.start.run.segments[-1]


def refuse_other_changelog(published: RunRecord | None, stored: Progress | None, sink: str, state_dir: str) -> None:
    if published and not stored:
        raise InputError(
            f"{sink} already holds a changelog, but its state is not in {state_dir}. Name the --state-dir that goes "
            "with it, or discard it with --overwrite"
        )
    if stored and (published.id != stored.run.id if published else stored.batches or stored.dead_letters):
        raise InputError(
            f"the state in {state_dir} belongs to a changelog that is not in {sink}. Name the --output that goes with "
            "it, or discard both with --overwrite"
        )


def committed(job: JobSpec) -> Progress:
    """The job's committed progress. Until its first entry, the journal's head may be of another run or input."""
    head, start = job.journal().peek(), job.start
    return head if head and head.run.id == start.run.id and _inputs(head) == _inputs(start) else start


def _inputs(progress: Progress) -> list[object]:
    return [segment.input for segment in progress.run.segments[-1:]]
