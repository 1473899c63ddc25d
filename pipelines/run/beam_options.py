"""Parses the arguments that go to Beam, and refuses those that it does not know: it would drop a typo in silence."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions, PortableOptions, StandardOptions

from operators.beam.path_validator import short_name
from schemas.errors import InputError
from schemas.flags import closest_name, refuse_unknown
from schemas.terminal import LOGGER

_EMBEDDED_RUNNERS = ("direct", "switchingdirect", "bundlebaseddirect", "testdirect", "fnapi")
# Beam's Python SDK does not declare these, but hands them to Flink's job server, which does.
_FLINK_OPTIONS = """
    allow_non_restored_state attached_mode auto_watermark_interval checkpoint_timeout_millis checkpointing_interval
    checkpointing_mode disable_metrics execution_retry_delay externalized_checkpoints_enabled faster_copy
    flink_conf_dir force_unaligned_checkpoint_enabled job_check_interval_in_secs
    latency_tracking_interval max_bundle_size max_bundle_time_mills min_pause_between_checkpoints
    num_concurrent_checkpoints number_of_execution_retries object_reuse operator_chaining report_checkpoint_duration
    retain_externalized_checkpoints_on_cancellation savepoint_path shutdown_sources_after_idle_ms state_backend
    state_backend_factory state_backend_storage_path tolerable_checkpoint_failure_number unaligned_checkpoint_enabled
""".split()  # noqa: SIM905


def beam_options(arguments: Sequence[str], own_flags: Sequence[str]) -> PipelineOptions:
    parser = _beams_parser()
    if not is_embedded(PipelineOptions(flags=[], runner=parser.parse_known_args(arguments)[0].runner)):
        for name in _FLINK_OPTIONS:
            parser.add_argument(f"--{name}", nargs="?")
    beams_flags = re.findall(r"(?<![\w-])--[\w-]+", parser.format_usage())
    refuse_unknown(parser.parse_known_args(arguments)[1], [*own_flags, *beams_flags])
    options = PipelineOptions(list(arguments))
    _refuse_unknown_runner(options.view_as(StandardOptions).runner)
    _refuse_half_a_cluster(options)
    FileSystems.set_options(options)
    direct = options.view_as(DirectOptions)
    if is_embedded(options) and (direct.direct_running_mode != "in_memory" or direct.direct_num_workers != 1):
        LOGGER.info("One graph is one key, so Beam runs in this process. --threads and --pool add workers.")
        direct.direct_running_mode, direct.direct_num_workers = "in_memory", 1
    return options


def is_embedded(options: PipelineOptions) -> bool:
    """Whether the job runs in this process. DirectRunner means that too: Beam's own would download a job server."""
    return short_name(options.view_as(StandardOptions).runner or "direct") in _EMBEDDED_RUNNERS


def _beams_parser() -> argparse.ArgumentParser:
    """A parser of all of Beam's options, which raises InputError where Beam's own would print its usage and exit."""

    def refuse(message: str) -> NoReturn:
        raise InputError(message)

    parsers: list[argparse.ArgumentParser] = []
    PipelineOptions(flags=[]).get_all_options(add_extra_args_fn=parsers.append)
    (parser,) = parsers
    parser.allow_abbrev = False
    parser.error = refuse  # type: ignore[method-assign]
    return parser


def _refuse_half_a_cluster(options: PipelineOptions) -> None:
    endpoint = options.view_as(PortableOptions).job_endpoint
    if endpoint and is_embedded(options):
        raise InputError("--job_endpoint needs --runner=PortableRunner; without it, the job would run in this process")
    if not endpoint and short_name(options.view_as(StandardOptions).runner or "") == "portable":
        raise InputError("--runner=PortableRunner needs --job_endpoint=HOST:PORT, the address of a job server")


def _refuse_unknown_runner(runner: str | None) -> None:
    known = {short_name(path): path.rpartition(".")[2] for path in StandardOptions.ALL_KNOWN_RUNNERS}
    if runner and "." not in runner and short_name(runner) not in (*known, *_EMBEDDED_RUNNERS):
        closest = closest_name(short_name(runner), list(known))
        hint = f"did you mean {known[closest]}?" if closest else "try DirectRunner, PrismRunner or FlinkRunner"
        raise InputError(f"unknown runner {runner!r}; {hint}")
