"""Decides how a command goes on from a stored state, or why it cannot."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from schemas.batching import Offset
from schemas.errors import InputError
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.settings import format_duration
from schemas.stored.run_record import InputFiles, InputSegment, InputTopic
from schemas.stored.state import Progress

AFRESH = "start afresh with --overwrite or another output and state directory"


def refuse_other_meaning(progress: Progress, graph: GraphSettings, log: LogSettings) -> None:
    """Refuses a change of the options that decide what the stored graph is."""
    _refuse_changes(progress.run.graph, graph, ("model", "edge_ttl", "directed"))
    if progress.run.segments and graph.model != "shared":  # which has two sides either way
        _refuse_changes(progress.run.segments[-1].log, log, ("bipartite",))


def refuse_other_reading(stored: LogSettings, given: LogSettings) -> None:
    """Refuses a change of the options that decide what a file that has been read means."""
    _refuse_changes(stored, given, ("columns", "time_unit", "time_format", "charset", "format", "header", "separator"))


def begin(progress: Progress, segment: InputSegment) -> Progress:
    """The progress with `segment` as its last, from the next batch on. Doing it twice changes nothing."""
    segments = progress.run.segments
    position = progress.position
    if segments and segments[-1].input != segment.input:
        _refuse_other_input(progress, segment)
        position = {}
        while not progress.finished and segments and segments[-1].input == progress.run.segments[-1].input:
            segments = segments[:-1]  # nothing was taken from it
    if not segments or dataclasses.replace(segment, first_batch=segments[-1].first_batch) != segments[-1]:
        segments = (*segments, dataclasses.replace(segment, first_batch=progress.batches))
    run = dataclasses.replace(progress.run, segments=segments)
    return dataclasses.replace(progress, run=run, position=position, finished=False)


def _refuse_other_input(progress: Progress, segment: InputSegment) -> None:
    old, new = progress.run.segments[-1].input, segment.input
    if isinstance(old, InputTopic) and isinstance(new, InputTopic) and old.name == new.name:
        raise InputError(
            f"the topic {old.name} has been deleted and created again since this state read it, so the stored offsets "
            f"mean nothing in it. To color the new topic, {AFRESH}"
        )
    if isinstance(old, InputTopic):
        raise InputError(f"this state follows the topic {old.name}. Name that as --input, or {AFRESH}")
    if not progress.finished and has_begun(progress):
        name = old.files[0].name if old else "the events of its pipeline"
        if old and isinstance(new, InputFiles) and old.files == new.files:
            raise InputError(
                f"{name} now reads as {new.events:,} events, but as {old.events:,} when this state began it. Finish it "
                f"with the release that began it, or {AFRESH}"
            )
        raise InputError(f"the last run has not finished {name}. Run it again first, or {AFRESH}")
    if any(earlier.input == new for earlier in progress.run.segments):
        raise InputError("another run has just read this input into the state; run the command again")


def has_begun(progress: Progress) -> bool:
    return any(offset > Offset(0) for offset in progress.position.values())


def _refuse_changes(stored: Any, given: Any, names: Sequence[str]) -> None:
    for name in names:
        old, new = _as_flag(name, getattr(stored, name)), _as_flag(name, getattr(given, name))
        if old != new:
            raise InputError(
                f"this state was made {old}, and would mean something else {new}. Run {old} again, or {AFRESH}"
            )


def _as_flag(name: str, value: Any) -> str:
    flag = "--" + name.replace("_", "-")
    if not value:
        return f"without {flag}"
    return f"with {flag}" if value is True else f"with {flag} {format_duration(value) if name == 'edge_ttl' else value}"
