"""The progress bar. It follows the journal's head, so it works wherever the pipeline runs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from operators.commit.job_spec import JobSpec, committed
from operators.files.log_source import EVENT_SPLIT
from schemas.batching import next_record
from schemas.errors import ChromastreamError
from schemas.stored.run_record import InputFiles
from schemas.terminal import LOGGER

_REFRESH_SECONDS = 0.25


@contextmanager
def progress_bar(job: JobSpec, quiet: bool) -> Iterator[None]:
    if quiet or not sys.stderr.isatty():
        yield
        return
    read = job.segment.input
    total = read.events if isinstance(read, InputFiles) else None
    done = next_record(job.start.position, EVENT_SPLIT) if total else 0
    ended = threading.Event()
    with (
        tqdm(total=total, initial=done, unit=" events", unit_scale=True, leave=False, dynamic_ncols=True) as bar,
        logging_redirect_tqdm([LOGGER]),
    ):
        follower = threading.Thread(target=_follow, args=(job, bar, ended), daemon=True)
        follower.start()
        try:
            yield
        finally:
            ended.set()
            follower.join()


def _follow(job: JobSpec, bar: tqdm, ended: threading.Event) -> None:
    events = job.start.counts["events"]
    while not ended.wait(_REFRESH_SECONDS):
        with suppress(ChromastreamError, OSError):  # if it matters, the pipeline says so
            counts = committed(job).counts
            bar.update(counts["events"] - events)
            events = counts["events"]
            bar.set_postfix_str(f"{counts['edges']:,} edges, palette {counts['palette']:,}")
