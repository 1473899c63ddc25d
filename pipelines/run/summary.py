"""The closing summary, for a person or as JSON."""

from typing import Any

from chromastream_client.tables import colored_count
from pipelines.model_terms import TERMS
from schemas.stored.state import Progress
from schemas.terminal import printable

_SHARED_HINT = (
    "no id was seen in both columns. If they hold tasks and resources, such as exams and students,\n"
    f"{'':13}--model shared colors the first so that those with a common resource differ (add --overwrite)"
)


def summarize(start: Progress, end: Progress, seconds: float, output: str) -> dict[str, Any]:
    """The summary as a dict. Its counts are of the whole changelog; `this_run` is what this command added."""
    counts = end.counts
    segment = next(
        (each for each in reversed(end.run.segments) if each.first_batch < end.batches), end.run.segments[-1]
    )
    cap = segment.max_colors  # that of the last batch
    new_events = counts["events"] - start.counts["events"]
    return {
        "output": output,
        "finished": end.finished,
        "batches": end.batches,
        **counts,
        "dead_letters": end.dead_letters,
        "optimal": counts["palette"] == counts["lower_bound"],
        "gap": counts["palette"] - counts["lower_bound"],
        "max_colors": cap,
        "cap_cannot_be_met": cap is not None and counts["lower_bound"] > cap,
        "model": end.run.graph.model,
        "suggested_model": "shared" if _has_two_sides(end) else None,
        "algorithm": end.run.segments[-1].algorithm,
        "partitions": list(end.run.partitions),
        "this_run": {
            "batches": end.batches - start.batches,
            "events": new_events,
            "dead_letters": end.dead_letters - start.dead_letters,
            "seconds": round(seconds, 3),
            "events_per_second": round(new_events / seconds),
            "stage_seconds": {} if end == start else {stage: round(spent, 3) for stage, spent in end.seconds.items()},
        },
    }


def as_text(summary: dict[str, Any]) -> str:
    events = f"{summary['events']:,} in {_count(summary['batches'], 'batch', 'batches')}"
    model = summary["model"]
    terms = TERMS[model]
    rows = [
        ("events", f"{events}; {summary['ignored']:,} changed nothing, {summary['late']:,} came late"),
        ("rejected", summary["dead_letters"] and _count(summary["dead_letters"], "dead letter")),
        ("model", model != "vertex" and f"{model}: {terms.rule}"),
        ("graph", f"{_count(summary['vertices'], *terms.vertex)}, {_count(summary['edges'], *terms.edge)}"),
        ("palette", summary[colored_count(model)] and _palette(summary)),
        ("overflow", (summary["overflow"] or summary["max_colors"]) and _overflow(summary)),
        ("recolored", summary["events"] and _recolored(summary)),
        ("changelog", f"{_count(summary['deltas'], 'delta')} in {printable(summary['output'])}"),
        ("hint", summary["suggested_model"] and _SHARED_HINT),
    ]
    lines = [_headline(summary), *(f"  {label:<10} {text}" for label, text in rows if text)]
    return "\n".join(lines + _partition_table(summary["partitions"]))


def doubt_about(summary: dict[str, Any]) -> str | None:
    """A warning, if the counts suggest that the input was not read as it was meant."""
    events, rejected = summary["events"], summary["dead_letters"]
    if events and summary["ignored"] == events:
        return (
            "every event was ignored, as a self-loop or a delete of what is absent, so the graph has no edge; check "
            "which columns were read as the ids and the op, and give --columns if they are wrong"
        )
    if rejected > max(2, events / 4):
        return (
            f"{rejected:,} of {rejected + events:,} rows were malformed and set aside, so the colors and the bound "
            "hold only for what is left; the dead letters give the reasons"
        )
    return None


def _has_two_sides(end: Progress) -> bool:
    """Whether the columns seem to hold two kinds of thing. Edges that share no end are no sign of that."""
    counts = end.counts
    return end.sides is not None and counts["lower_bound"] == 2 and counts["vertices"] < 2 * counts["edges"]


def _headline(summary: dict[str, Any]) -> str:
    run, stopped = summary["this_run"], not summary["finished"]
    if not stopped and summary["batches"] and not run["batches"] and not run["dead_letters"]:
        return "Nothing to do: the changelog already holds all of this input. --overwrite colors it again."
    work = f"{_count(run['events'], 'new event' if run['events'] < summary['events'] else 'event')}"
    pace = f"in {run['seconds']:,.1f} s ({run['events_per_second']:,} a second)"
    return f"Stopped after {work} {pace}. The same command goes on from here." if stopped else f"Colored {work} {pace}."


def _palette(summary: dict[str, Any]) -> str:
    palette = _count(summary["palette"], "color")
    if summary["colors"] < summary["palette"]:
        palette += f" ({summary['colors']:,} in use)"
    if cap := summary["max_colors"]:  # under which colors are free of charge
        return (
            f"{palette}, under a cap of {cap:,}"
            if summary["palette"] <= cap
            else f"{palette}, of which the cap allows {cap:,}"
        )
    if summary["suggested_model"]:
        return f"{palette}, for a graph with two sides"
    verdict = "which is optimal" if summary["optimal"] else f"at most {summary['gap']:,} more than needed"
    is_trivial = summary["lower_bound"] < 2 and summary["model"] != "vertex"
    return f"{palette}, {verdict}" if is_trivial else f"{palette}, {verdict}: {_clique(summary)}"


def _clique(summary: dict[str, Any]) -> str:
    return TERMS[summary["model"]].clique.format(summary["lower_bound"])


def _overflow(summary: dict[str, Any]) -> str:
    count, cap = summary["overflow"], summary["max_colors"]
    colored = TERMS[summary["model"]].colored
    if not count:
        return f"none: every {colored.one} has a color that it is allowed"
    text = f"{_count(count, *colored)} without an allowed color"
    if summary["cap_cannot_be_met"]:
        text += f"; the cap of {cap:,} cannot be met, as {_clique(summary)}"
    return text


def _recolored(summary: dict[str, Any]) -> str:
    return f"{_count(summary['recolored'], 'time')}, or {summary['recolored'] / summary['events']:.3g} an event"


def _partition_table(partitions: list[dict[str, int]]) -> list[str]:
    if not partitions:
        return []
    rows = [["partition", *partitions[0]]]
    rows += [[str(number), *(f"{value:,}" for value in stats.values())] for number, stats in enumerate(partitions)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["", *("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)]


def _count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"
