"""Shows the trade-off between algorithms on a log: colors, recolorings and speed, as a table and a plot."""

import json
import logging
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_worker.commands import exit_status
from gpu_worker.settings import DEVICES, MAX_THREADS, ColoringSettings
from gpu_worker.workers import check_settings
from operators.decode.logs import SortedEvents, find_files, read_log
from pipelines.output_file import writing
from schemas.batching import BatchSettings
from schemas.errors import InputError
from schemas.flags import parse_settings
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.settings import REQUIRED, parse_duration, setting, whole_number
from schemas.terminal import LOGGER, printable

if TYPE_CHECKING:
    from pipelines.compare.trial import Trial

_FOR_ANY_MODEL = ("lvcu:effort=0", "lvcu", "lvcu:effort=8")
USEFUL_SET = (*_FOR_ANY_MODEL, "lvcu-paper", "dc-star", "dc-local", "one-recolor")
# The fields of a trial that mean something only when it saw the whole log, with their headings and formats.
_STATS = {
    "mean_palette": ("mean palette", ",.2f"),
    "final_palette": ("final palette", ","),
    "mean_colors": ("mean colors", ",.2f"),
    "mean_lower_bound": ("lower bound", ",.2f"),
    "recolorings_per_event": ("recolorings/event", ",.4f"),
}


def _plot_name(text: str) -> str:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"expected a file that ends in .png, .svg or .pdf, got {text!r}")
    return text


@dataclass(frozen=True)
class _FileBatches(BatchSettings):
    max_wait: int = BatchSettings.max_wait  # no flag: nothing in a file waits


@dataclass(frozen=True, kw_only=True)
class CompareSettings:
    log: tuple[str, ...] = setting(REQUIRED, "files or globs, or -", metavar="LOG", many=True, positional=True)
    algorithm: tuple[str, ...] = setting(
        (),
        f"one to try; give it again for each (default: {' '.join(USEFUL_SET)}; with another --model, only lvcu's)",
        metavar="NAME[:k=v,...]",
        many=True,
    )
    output: str | None = setting(
        None, "the plot: PNG, SVG or PDF (default: compare.png, or none with --json)", parse=_plot_name, metavar="FILE"
    )
    time_budget: int = setting(
        parse_duration("60s"), "longest that one algorithm may take (default: 60s)", parse=parse_duration, metavar="D"
    )
    json: bool = setting(False, "print JSON in place of the table")
    quiet: bool = setting(False, "show no progress and no notices")
    batching: _FileBatches
    graph: GraphSettings
    reading: LogSettings
    device: str = setting("auto", "where lvcu's kernels run; the other algorithms use the CPU", choices=DEVICES)
    threads: int | None = setting(
        None, "CPU threads for lvcu's kernels (default: all cores)", parse=whole_number(1, MAX_THREADS), metavar="N"
    )


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _compare(parse_settings(CompareSettings, argv, "compare", __doc__)))


def _compare(settings: CompareSettings) -> None:
    from pipelines.compare.trial import best_trade_offs

    LOGGER.setLevel(logging.WARNING if settings.quiet else logging.INFO)
    specs = settings.algorithm or _useful_set(settings)
    candidates = [_coloring(spec, settings) for spec in dict.fromkeys(specs)]
    plot = settings.output or (None if settings.json else "compare.png")
    files = find_files(settings.log)
    log = read_log(files, settings.reading)
    if not log.events:
        raise InputError(f"{files[0].name} holds no events, so there is nothing to compare")
    if log.rejected:
        LOGGER.warning("skipped %s bad rows", f"{log.rejected:,}")

    trials = [_try(candidate, log, settings) for candidate in candidates]
    best = best_trade_offs(trials)
    rows = [_row(trial, trial in best) for trial in trials]
    name = printable(Path(files[0].name).name) + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    title = f"{name}: {log.events:,} events" + (f" in {best[0].batches:,} batches" if best else "")
    print(json.dumps({"events": log.events, "algorithms": rows}, indent=2) if settings.json else _table(title, rows))
    if plot and best:
        _draw([trial for trial in trials if trial.status == "done"], title, plot)


def _useful_set(settings: CompareSettings) -> tuple[str, ...]:
    if settings.graph.model != "vertex":
        return _FOR_ANY_MODEL
    return USEFUL_SET + (("bipartite-dynamic",) if settings.reading.bipartite else ())


def _coloring(spec: str, settings: CompareSettings) -> ColoringSettings:
    device = settings.device if spec.strip().startswith("lvcu") else "cpu"
    coloring = ColoringSettings(algorithm=spec, device=device, threads=settings.threads)
    check_settings(coloring, settings.graph)
    return coloring


def _try(coloring: ColoringSettings, log: SortedEvents, settings: CompareSettings) -> "Trial":
    from tqdm import tqdm

    from gpu_worker.pool.in_process import InProcessPool
    from pipelines.compare.trial import calls_of, run_trial

    name, pool, calls = (
        printable(coloring.algorithm),
        InProcessPool(coloring, settings.graph),
        calls_of(log, settings.batching),
    )
    hidden = settings.quiet or not sys.stderr.isatty()
    with tqdm(desc=name, total=log.events, unit=" events", unit_scale=True, leave=False, disable=hidden) as bar:
        trial = run_trial(name, pool, calls, settings.graph, settings.time_budget / 1e6, bar.update)
    if hidden:
        LOGGER.info("%s: %s", name, trial.status)
    return trial


def _row(trial: "Trial", best: bool) -> dict[str, Any]:
    done = trial.status == "done"
    return {
        "algorithm": trial.algorithm,
        "status": trial.status,
        "best_trade_off": best,
        **{field: getattr(trial, field) if done else None for field in (*_STATS, "final_lower_bound")},
        **{field: getattr(trial, field) for field in ("events_per_second", "events", "batches", "note")},
    }


def _table(title: str, rows: list[dict[str, Any]]) -> str:
    columns = _STATS | {"events_per_second": (" " * 3 + "events/s", ",.0f")}
    width = max(len("algorithm"), *(len(row["algorithm"]) for row in rows))
    lines = [title, "", "  ".join([f"  {'algorithm':<{width}}", *(heading for heading, _ in columns.values())])]
    for row in rows:
        if row["status"] == "done":
            cells = [f"{row[field]:>{len(heading)}{form}}" for field, (heading, form) in columns.items()]
        else:
            cells = [f"{row['status']}: {printable(row['note'])}"]
        lines.append("  ".join([f"{'*' if row['best_trade_off'] else ' '} {row['algorithm']:<{width}}", *cells]))
    if any(row["best_trade_off"] for row in rows):
        lines += [
            "",
            "* a best trade-off: to get a lower mean palette takes more recolorings, and the other way around",
        ]
    if any(row["status"] == "over budget" for row in rows):
        lines += ["Raise --time-budget to let the slow ones finish."]
    return "\n".join(lines)


def _draw(trials: list["Trial"], title: str, name: str) -> None:
    from pipelines.compare.plot import draw_trade_off

    with writing(name, "the plot") as file:
        draw_trade_off(trials, title, file, Path(name).suffix[1:].lower())
