"""The report as one HTML page, with no script and nothing to fetch."""

import html
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from itertools import groupby
from pathlib import PurePath

from pipelines.model_terms import TERMS
from pipelines.report import charts
from pipelines.report.report_data import ReportData
from schemas.models import key_columns
from schemas.settings import format_duration
from schemas.stored.run_record import InputFiles, InputTopic, RunRecord
from schemas.terminal import printable

_LONGEST_TEXT = 300


def render_page(data: ReportData, by_batch: bool) -> str:
    title = _text(_source(data.record))
    has_batches = len(data.batches["batch_id"]) > 0
    body = "\n".join(_run(data, by_batch) if has_batches else ['<p class="wide">There are no batches to show.</p>'])
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title} · Chromastream report</title>
<style>{files("pipelines.report").joinpath("page.css").read_text()}</style>
</head>
<body><main>
<header><h1>{title}</h1><p>{" · ".join(map(_text, _options(data.record)))}</p></header>
{body}
{"".join(_coloring(data))}
</main></body>
</html>
"""


def _source(record: RunRecord) -> str:
    names: dict[str, None] = {}
    for segment in record.segments:
        if isinstance(segment.input, InputFiles):
            names |= dict.fromkeys(PurePath(file.name).name for file in segment.input.files)
        elif isinstance(segment.input, InputTopic):
            names[segment.input.name] = None
    return next(iter(names), "A run") + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")


def _options(record: RunRecord) -> Iterator[str]:
    yield "Chromastream report"
    if (model := record.graph.model) != "vertex":
        yield f"the {model} model: {TERMS[model].rule}"
    if record.segments:
        yield ", then ".join(algorithm for algorithm, _ in groupby(segment.algorithm for segment in record.segments))
        batching = record.segments[-1].batching
        window = f" and {format_duration(batching.batch_window)}" if batching.batch_window else ""
        yield f"batches of up to {batching.batch_size:,} events{window}"
        if cap := record.segments[-1].max_colors:
            yield f"a cap of {cap:,} colors"
        if record.segments[-1].balance:
            yield "balanced"
    if record.graph.edge_ttl:
        yield f"{TERMS[model].edge.many} live for {format_duration(record.graph.edge_ttl)}"
    if record.graph.directed:
        yield "directed"


def _run(data: ReportData, by_batch: bool) -> Iterator[str]:
    batches, terms = data.batches, TERMS[data.record.graph.model]
    colored = terms.colored.many.capitalize()
    last = {name: int(column[-1]) for name, column in batches.items()}
    events, recolored = int(batches["events"].sum()), int(batches["recolored"].sum())
    gap = last["palette"] - last["lower_bound"]
    tiles = [
        ("Final palette", last["palette"], f"mean {batches['palette'].mean():,.2f}"),
        ("Lower bound", last["lower_bound"], f"a gap of {gap:,}" if gap else "met: optimal"),
        ("Recolorings", recolored, f"{recolored / max(events, 1):,.4f} per event"),
        ("Events", events, f"{batches['ignored'].sum():,} ignored"),
        ("Batches", len(batches["batch_id"]), f"ids {batches['batch_id'][0]:,} to {last['batch_id']:,}"),
        (terms.edge.many.capitalize(), last["edges"], f"on {last['vertices']:,} {terms.vertex.many}"),
    ]
    if "overflow" in last or data.record.overflow:
        tiles.insert(2, ("Overflow", last.get("overflow", data.record.overflow), _about_overflow(data, last)))
    yield "<dl>"
    yield from (f"<div><dt>{name}</dt><dd>{count:,}</dd><dd>{detail}</dd></div>" for name, count, detail in tiles)
    yield "</dl>"
    timeline = charts.Timeline(batches, by_batch)
    gathered = " Each point is the highest of its span." if len(batches["batch_id"]) > charts.MAX_POINTS else ""
    note = f"No coloring can go below the bound, so where the lines meet, the palette is optimal.{gathered}"
    yield _section("Palette and lower bound", note, timeline.palette(), wide=True)
    if "overflow" in last:
        note = f"{colored} with a color that they are not allowed.{gathered}"
        yield _section("Overflow", note, timeline.overflow(), wide=True)
    yield _section("Recolorings", f"{colored} that had to change their color.", timeline.recolorings())
    yield _section("Graph size", "After deletions and expiry.", timeline.graph_size(terms.edge.many, terms.vertex.many))


def _about_overflow(data: ReportData, last: dict[str, int]) -> str:
    if "overflow" not in last:
        return "at the newest snapshot"
    cap = data.record.segments[-1].max_colors
    return (
        "the cap cannot be met" if cap and last["lower_bound"] > cap else f"mean {data.batches['overflow'].mean():,.2f}"
    )


def _coloring(data: ReportData) -> Iterator[str]:
    model = data.record.graph.model
    colored = TERMS[model].colored
    sizes = charts.class_sizes(data.class_sizes, colored.many) if data.class_sizes else "<p>The graph is empty.</p>"
    yield _section("Class sizes", f"The {colored.many} of each color after the last batch.", sizes)
    keys = list(key_columns(model)) if model == "edge" else [colored.one]
    recolored = _table([*keys, "recolorings"], data.most_recolored) if data.most_recolored else "<p>None.</p>"
    yield _section(f"Most recolored {colored.many}", "Over all the batches shown.", recolored)
    if model != "vertex":  # which alone has partitions
        return
    partitions = data.record.partitions
    if not partitions:
        yield _section("Partitions", "The graph is in one partition, so every vertex is interior (R1).", "", wide=True)
        return
    keys = list(dict.fromkeys(key for stats in partitions for key in stats))
    table = _table(
        ["partition", *(key.upper() if key in charts.REGIONS else key.replace("_", " ") for key in keys)],
        ([number, *(stats.get(key, 0) for key in keys)] for number, stats in enumerate(partitions)),
    )
    yield _section("Partitions", "Their regions at the newest snapshot.", charts.regions(partitions) + table, wide=True)


def _section(heading: str, note: str, content: str, wide: bool = False) -> str:
    content = content.replace("<svg", f'<svg role="img" aria-label="{heading}"', 1)
    return f'<section class="{"wide" if wide else "half"}"><h2>{heading}</h2><p>{note}</p>{content}</section>\n'


def _table(headings: Sequence[str], rows: Iterable[Sequence[str | int]]) -> str:
    head = "".join(f"<th>{_text(heading)}</th>" for heading in headings)
    cells = ([f"{cell:,}" if isinstance(cell, int) else _text(cell) for cell in row] for row in rows)
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in cells)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _text(text: str) -> str:
    """Escapes and shortens text for the page. Every string that comes from the user passes through here."""
    return html.escape(printable(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"))
