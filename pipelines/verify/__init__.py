"""Check every batch of a changelog against the run's events, and name the first that is wrong.

The run's options are read from the changelog. No code is shared with the pipeline's graph or coloring.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from chromastream_client.kafka.address import KafkaAddress, is_kafka
from gpu_worker.commands import exit_status
from operators.kafka.settings import ClientSettings, RegistrySettings
from pipelines.verify.tuning import avoid_slow_sort
from schemas.errors import InputError
from schemas.flags import parse_settings
from schemas.settings import REQUIRED, setting
from schemas.terminal import LOGGER

if TYPE_CHECKING:
    from pipelines.verify.spans import Totals

_PROPER = {
    "distance-2": "any two vertices within two hops differ",
    "shared": "any two tasks that share a resource differ",
    "edge": "any two edges with a common end differ",
}


@dataclass(frozen=True)
class VerifySettings:
    client: ClientSettings
    registry: RegistrySettings
    input: tuple[str, ...] = setting(
        REQUIRED, "all that the run read: files or globs, -, or kafka://HOST:PORT/TOPIC", metavar="SOURCE", many=True
    )
    changelog: str = setting(REQUIRED, "the run's output: a directory, or kafka://HOST:PORT/TOPIC", metavar="CHANGELOG")
    vertices: str | None = setting(None, "the run's --vertices (default: where the run read it)", metavar="FILE")
    unfinished: bool = setting(False, "accept a changelog that ends before its input does, as a live run's will")
    table_topic: str | None = setting(None, "the table topic to check (default: the run's own)", metavar="NAME")


def _verify(settings: VerifySettings) -> None:
    avoid_slow_sort()
    from tqdm import tqdm

    from chromastream_client.locations import open_changelog
    from pipelines.verify.spans import verify

    LOGGER.setLevel(logging.WARNING)  # the log reader would offer flags that only `run` has
    config = settings.client.kafka_config
    with (
        open_changelog(settings.changelog, config) as changelog,
        tqdm(unit=" events", unit_scale=True, leave=False, disable=None, delay=1) as progress,
    ):
        inputs, registry = (settings.input, settings.vertices), settings.registry.schema_registry
        totals = verify(changelog, *inputs, config, registry, settings.unfinished, progress.update)
    print("\n".join([*_verdict(totals), *_table_verdict(settings, totals)]))


def _table_verdict(settings: VerifySettings, totals: "Totals") -> Iterator[str]:
    if not is_kafka(settings.changelog):
        if settings.table_topic:
            raise InputError("--table-topic goes with a --changelog that is a topic")
        return
    from pipelines.verify.table import check_table, kept_table

    address = KafkaAddress.parse(settings.changelog, settings.client.kafka_config)
    if not (name := settings.table_topic or kept_table(address)):
        return
    if settings.unfinished:
        yield f"not checked: the table {name}, which may be ahead of the batches that were read"
    else:
        check_table(address, name, totals.model, totals.coloring(), totals.first + totals.batches - 1)
        yield f"table    {name} holds the final coloring, and nothing else"


def _verdict(totals: "Totals") -> Iterator[str]:
    """Says what holds, and just as plainly what could not be checked."""
    from chromastream_client.tables import GAUGES
    from pipelines.verify.spelling import MEMBERS

    if not totals.has_whole_graph:
        yield "OK, in part: the batches that are left are consistent, and proper on the edges that their events show."
    else:
        batches = "every batch that is left" if totals.removed else "every batch"
        yield f"OK: {batches} is a proper coloring of its graph, and its counts are right."
    yield f"checked  batches {totals.batches:,}, events {totals.events:,}, deltas {totals.deltas:,}"
    if totals.model in _PROPER:
        yield f"model    {totals.model}: {_PROPER[totals.model]}"
    if not (last := totals.last):
        return
    final = (f"{name.replace('_', ' ')} {last[name]:,}" for name in GAUGES if last.get(name) is not None)
    yield "final    " + ", ".join(final)
    if totals.has_constraints and totals.has_whole_graph:
        yield "rules    the cap, the lists, the pins and the starting colors hold in every batch"
    if totals.highest_degree is not None:
        yield f"palette  never above the highest degree so far + 1; that degree has reached {totals.highest_degree:,}"
    beyond = "beyond being at most `colors`" + (" and at least the largest group" if totals.model in _PROPER else "")
    if totals.clique_batch is None:
        why = "no snapshot gives its clique" if totals.has_whole_graph else "its clique may have older edges"
        yield f"not checked: `lower_bound`, {beyond}, as {why}"
    else:
        is_final = totals.clique_batch == last["batch_id"]
        optimal = ", so the palette is optimal" if is_final and last["lower_bound"] == last["palette"] else ""
        batch = "the last batch" if is_final else f"batch {totals.clique_batch:,}"
        if totals.model in _PROPER:
            members = MEMBERS[totals.model]
            yield f"clique   {batch} has as many {members} that conflict pairwise as its lower bound{optimal}"
        else:
            yield f"clique   the graph of {batch} has a clique as large as its lower bound{optimal}"
        if totals.batches > 1:
            yield f"not checked: `lower_bound` of the other batches, {beyond}"
    if totals.removed:
        yield f"not checked: batches 0 to {totals.removed - 1:,}, which --retain has removed"
    if totals.first > totals.removed:
        yield f"not checked: batches {totals.removed:,} to {totals.first - 1:,}, whose events the topic has lost since"
    for gap in totals.gaps:
        yield "skipped  offsets {offset:,} to {last:,} of partition {partition}, by --skip-gaps".format(**gap)
    if not totals.has_whole_graph:
        yield "not checked: any constraints, which may date from those batches"
        counts = "`ignored`, `inserted`, `deleted`" + (", `vertices`" if totals.model == "edge" else "")
        yield (
            f"not checked: the edges that those batches inserted, and so {counts} and `edges`; "
            "that takes a run on files, and all of them as --input"
        )


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _verify(parse_settings(VerifySettings, argv, "verify", __doc__)))
