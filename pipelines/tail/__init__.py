"""Prints a changelog's deltas, or its current coloring."""

import io
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

from gpu_worker.commands import exit_status
from operators.kafka.settings import ClientSettings
from schemas.errors import InputError
from schemas.flags import parse_settings
from schemas.settings import REQUIRED, setting, whole_number

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, kw_only=True)
class TailSettings:
    changelog: str = setting(
        REQUIRED, "a run's output: a directory, or kafka://HOST:PORT/TOPIC", metavar="CHANGELOG", positional=True
    )
    follow: bool = setting(False, "go on printing as batches are written")
    colors: bool = setting(False, "print each vertex or edge and its color; with --follow, then each change")
    format: str = setting(
        "table", "csv is safe to open in a spreadsheet; jsonl keeps ids exact", choices=("table", "csv", "jsonl")
    )
    from_batch: int = setting(0, "leave out the deltas before this batch", parse=whole_number(0, 2**62), metavar="N")
    client: ClientSettings


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _tail(parse_settings(TailSettings, argv, "tail", __doc__)))


def _tail(settings: TailSettings) -> None:
    from pipelines.tail.rows import csv_lines, json_lines, table_lines

    if settings.colors and settings.from_batch:
        raise InputError("--colors prints the newest coloring, so it takes no --from-batch")
    tables = _colors(settings) if settings.colors else _deltas(settings, settings.from_batch)
    # A changelog that cannot be read is refused before a header is printed. The columns depend on its model.
    first = next(tables, None)
    schema = _deltas_schema(settings) if first is None else first.schema
    tables = tables if first is None else chain([first], tables)
    if settings.format == "csv":
        lines = csv_lines(tables, schema, on_terminal=sys.stdout.isatty())
    else:
        lines = (table_lines if settings.format == "table" else json_lines)(tables, schema)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    for text in lines:
        print(text, end="", flush=True)


def _deltas(settings: TailSettings, start: int) -> Iterator["pa.Table"]:
    from chromastream_client.locations import changelog_chunks

    for chunk in changelog_chunks(settings.changelog, settings.client.kafka_config, start, settings.follow):
        yield chunk.deltas


def _deltas_schema(settings: TailSettings) -> "pa.Schema":
    from chromastream_client.locations import open_changelog
    from chromastream_client.tables import deltas_schema

    with open_changelog(settings.changelog, settings.client.kafka_config) as changelog:
        run = changelog.run()
    return deltas_schema(run.model if run else "vertex")


def _colors(settings: TailSettings) -> Iterator["pa.Table"]:
    from pipelines.consumer import ColorView

    with ColorView(settings.changelog, kafka_config=settings.client.kafka_config, wait=settings.follow) as view:
        if view.batch_id >= 0 or not settings.follow:  # or else no run may yet have settled the columns
            yield view.to_arrow()
    if settings.follow:
        for deltas in _deltas(settings, view.batch_id + 1):
            yield deltas.drop_columns(["batch_id", "event_time", "old_color"]).rename_columns({"new_color": "color"})
