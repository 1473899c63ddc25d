"""Finds what is left to read. Nothing is written until an input has proved readable and fits the state."""

import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial

from chromastream_client.kafka.address import KafkaAddress, is_kafka
from operators.batching.batcher import TICKS_PER_WAIT
from operators.batching.groups import BatchGroup
from operators.commit import resume
from operators.commit.colorer import Colorer
from operators.commit.file_store import S3Options
from operators.commit.job_spec import JobSpec
from operators.decode.logs import find_files
from operators.decode.logs.content import FileContent
from operators.files.locations import absolute, locate
from operators.files.new_rows import new_rows
from operators.files.stray_times import LATEST_EVENTS, warn_of_stray_times
from pipelines.run.runners import Runner
from pipelines.run.settings import RunSettings
from schemas.errors import InputError
from schemas.settings import is_remote
from schemas.stored.run_record import InputFiles, InputSegment, InputTopic
from schemas.terminal import LOGGER

_TICKS = (0.002, 0.25)  # seconds: the shortest, and the longest, which is also how soon Ctrl-C is seen


@dataclass(frozen=True)
class Plan:
    """One pipeline to run."""

    job: JobSpec
    run: Callable[[], None]


def plans(settings: RunSettings, job: JobSpec, runner: Runner) -> Iterator[Plan]:
    """The pipelines to run, each made once the one before it has run: an unfinished log comes before new ones."""
    if is_kafka(settings.input[0]):
        yield _topic_plan(settings, job, runner)
        return
    files = [FileContent(file) for file in find_files(settings.input)]
    plan = _files_plan(settings, job, runner, files) or _upkeep_plan(settings, job)
    while plan:
        yield plan
        plan = _files_plan(settings, new_job(settings, False, job.s3_options), runner, files)


def new_job(settings: RunSettings, overwrite: bool, s3_options: S3Options) -> JobSpec:
    sink, state_dir = locate(
        settings.output, settings.state_dir, settings.kafka.kafka_config, settings.retain, settings.kafka.table_topic
    )
    job = JobSpec.on(state_dir, sink, settings.graph, settings.coloring, overwrite, s3_options)
    resume.refuse_other_meaning(job.start, settings.graph, settings.log)
    return job


def _segment(settings: RunSettings, read: InputFiles | InputTopic) -> InputSegment:
    return InputSegment(0, read, settings.log, settings.batching, settings.coloring.algorithm)


def _files_plan(settings: RunSettings, job: JobSpec, runner: Runner, given: Sequence[FileContent]) -> Plan | None:
    new = new_rows(job.start, given, settings.log, settings.on_repeat)
    if not new.files:
        return None
    contents = {content.file.name: content for content in given}
    hashing = threading.Thread(target=_hash, args=[[contents[file.name] for file in new.files]], daemon=True)
    hashing.start()  # a bad row must not wait for it
    if new.unfinished:  # its rows stay the events that they were, whatever the cap is now
        begun = next(segment.log for segment in job.start.run.segments if segment.input == new.unfinished)
        settings = dataclasses.replace(settings, log=dataclasses.replace(settings.log, max_colors=begun.max_colors))
    log = runner.read_log(new.files, settings.log, settings.batching, new.first_row)
    hashing.join()
    if new.unfinished:
        files = new.unfinished.files
    else:
        files = tuple(contents[file.name].record(file.start) for file in new.files)
        warn_of_stray_times(log.latest(LATEST_EVENTS), job.start)
    job = job.with_segment(_segment(settings, InputFiles(files, new.first_row, log.events, log.rejected)))
    _tell_of_resuming(job)
    return Plan(job, partial(runner.color_log, job, log))


def _upkeep_plan(settings: RunSettings, job: JobSpec) -> Plan | None:
    """The plan, if any, for when nothing is new: the changelog may have to be refilled, or old batches removed."""
    with closing(job.sink) as sink:
        if not settings.retain and sink.holds(job.start.batches, job.start.dead_letters):
            return None

    def open_and_finish() -> None:
        with closing(Colorer(job)) as colorer:
            colorer.take(BatchGroup(colorer.position, colorer.position, last=True, complete=job.start.finished))

    return Plan(job, open_and_finish)


def _hash(contents: Sequence[FileContent]) -> None:
    """Hashes local files ahead of their use, when any error comes again. Remote clients may not be thread safe."""
    with suppress(InputError, OSError):
        for content in contents:
            if not is_remote(content.file.name):
                content.record(0)


def _topic_plan(settings: RunSettings, job: JobSpec, runner: Runner) -> Plan:
    from operators.kafka.source import KafkaSource

    config = settings.kafka.kafka_config
    address = KafkaAddress.parse(settings.input[0], config and absolute(config))
    if job.sink.name == str(address):
        raise InputError("--input and --output are the same topic")
    if settings.kafka.table_topic == address.topic and is_kafka(settings.output):
        raise InputError("--input and --table-topic are the same topic")
    if settings.kafka.idle_timeout and not settings.graph.edge_ttl:
        LOGGER.warning("--idle-timeout does nothing without --edge-ttl")
    max_skew = settings.kafka.max_skew(settings.graph.edge_ttl)
    source = KafkaSource(address, settings.log, settings.kafka, job.sink.name, max_skew)
    try:
        segment = _segment(settings, source.identify())
        job.with_segment(segment)  # another input is refused before its offsets are looked at
        reading, splits = source.begin(job.start)
        job = job.with_segment(dataclasses.replace(segment, topic=reading), source)
    finally:
        source.close()
    _tell_of_resuming(job)
    tick = min(max(settings.batching.max_wait / TICKS_PER_WAIT / 1e6, _TICKS[0]), _TICKS[1])
    return Plan(job, partial(runner.color_topic, job, source, splits, tick, not settings.kafka.stop_at_end))


def _tell_of_resuming(job: JobSpec) -> None:
    if job.start.batches:
        LOGGER.info("Going on from batch %s of the state in %s", f"{job.start.batches:,}", job.state_dir)
