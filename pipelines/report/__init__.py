"""Plots a run as one self-contained HTML page."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpu_worker.commands import exit_status
from operators.kafka.settings import ClientSettings
from pipelines.output_file import writing
from schemas.flags import parse_settings
from schemas.settings import REQUIRED, setting, whole_number


@dataclass(frozen=True, kw_only=True)
class ReportSettings:
    changelog: str = setting(
        REQUIRED, "a run's output: a directory, or kafka://HOST:PORT/TOPIC", metavar="CHANGELOG", positional=True
    )
    output: str = setting("report.html", "the page; - is standard output", metavar="FILE")
    axis: str = setting("time", "plot over event time, or over batch ids", choices=("time", "batch"))
    from_batch: int = setting(0, "leave out the batches before this one", parse=whole_number(0, 2**62), metavar="N")
    client: ClientSettings


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _report(parse_settings(ReportSettings, argv, "report", __doc__)))


def _report(settings: ReportSettings) -> None:
    from chromastream_client.locations import open_changelog
    from pipelines.report.page import render_page
    from pipelines.report.report_data import read_report_data

    with open_changelog(settings.changelog, settings.client.kafka_config) as changelog:
        data = read_report_data(changelog, max(settings.from_batch, changelog.removed().batches))
    page = render_page(data, by_batch=settings.axis == "batch")
    with writing(settings.output, "the report") as file:
        file.write(page.encode())
