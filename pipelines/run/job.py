"""Runs the pipelines that a command asks for, and reports on them."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress

from chromastream_client.kafka.address import is_kafka
from chromastream_client.stopping import StoppedError, stopped_by
from gpu_worker.workers import check_settings
from operators.commit.file_store import s3_options_in
from operators.files.vertices import with_vertices
from pipelines.run.inputs import new_job, plans
from pipelines.run.metrics import serving_metrics
from pipelines.run.progress import progress_bar
from pipelines.run.runners import open_runner, options_if_needed
from pipelines.run.settings import RunSettings
from pipelines.run.stopping import Stop
from pipelines.run.summary import as_text, doubt_about, summarize
from schemas.terminal import LOGGER


def run_job(settings: RunSettings, beam_arguments: Sequence[str], began: float) -> int:
    options = options_if_needed(settings, beam_arguments)
    check_settings(settings.coloring, settings.graph)

    job = new_job(settings, settings.overwrite, {} if options is None else s3_options_in(options.get_all_options()))
    job = with_vertices(job, settings.table.vertices, settings.log)
    stop = Stop()
    with serving_metrics(settings, job) as follow, open_runner(settings, options, job, stop) as runner:
        for plan in plans(settings, job, runner):
            follow(plan.job)
            with stop.on_signals(), stopped_by(stop), suppress(StoppedError), progress_bar(plan.job, settings.quiet):
                plan.run()
            if stop.is_set():
                break

    end = job.journal().peek() or job.start
    summary = summarize(job.start, end, time.perf_counter() - began, settings.output)
    if doubt := doubt_about(summary):
        LOGGER.warning("%s", doubt)
    print(json.dumps(summary, indent=2) if settings.json else as_text(summary))
    # Stopping is how a live run ends, but a log that is stopped has not been done.
    return 0 if end.finished or is_kafka(settings.input[0]) else stop.exit_status
