"""All that a report shows of a run, gathered in one pass over its changelog."""

import sys
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from chromastream_client.batches import rows_between
from chromastream_client.reader import Changelog
from chromastream_client.tables import BATCHES
from gpu_worker.batches import Counts
from schemas.models import to_keys, to_names
from schemas.stored.run_record import RunRecord

_MOST_RECOLORED = 12


@dataclass(frozen=True)
class ReportData:
    record: RunRecord
    batches: dict[str, Counts]  # by column; times are microseconds
    class_sizes: dict[int, int]  # by color, after the last batch
    most_recolored: list[tuple[str | int, ...]]  # the model's key columns, and the count


def read_report_data(changelog: Changelog, first: int = 0) -> ReportData:
    """Gathers the batches from `first` on. Earlier ones may have expired, so a snapshot gives their colors."""
    record = RunRecord.of(changelog.run())
    assert record
    model = record.graph.model
    classes, recolored = _KeySums(), _KeySums()
    batches, uncounted = [BATCHES.empty_table()], 0
    if first and (snapshot := changelog.snapshot()):
        uncounted = snapshot[0] + 1
        classes.add(snapshot[1]["color"], 1)
    for chunk in changelog.chunks(min(first, uncounted)):
        batches.append(rows_between(chunk.batches, first, sys.maxsize))
        counted, shown = (rows_between(chunk.deltas, start, sys.maxsize) for start in (uncounted, first))
        classes.add(counted["new_color"], 1)
        classes.add(counted["old_color"], -1)
        recolorings = shown.filter(pc.and_(shown["old_color"].is_valid(), shown["new_color"].is_valid()))
        recolored.add(to_names(model, recolorings), 1)
    table = pa.concat_tables(batches, promote_options="default")  # a resumed run may have gained `overflow`
    most = recolored.highest(_MOST_RECOLORED)
    keys = (column.to_pylist() for column in to_keys(model, pa.array([name for name, _ in most], pa.string())))
    return ReportData(
        record,
        {name: table[name].cast(pa.int64()).fill_null(0).to_numpy() for name in table.column_names},
        dict(sorted(classes.highest())),
        list(zip(*keys, (count for _, count in most), strict=True)),
    )


class _KeySums:
    """Sums by key, in memory that follows the number of keys."""

    def __init__(self) -> None:
        self._parts: list[pa.Table] = []
        self._unmerged = 0

    def add(self, keys: pa.ChunkedArray, weight: int) -> None:
        distinct, counts = keys.drop_null().value_counts().flatten()
        self._parts.append(pa.table({"key": distinct, "count": pc.multiply(counts, weight)}))
        self._unmerged += len(distinct) + 1
        if self._unmerged > max(self._parts[0].num_rows, 10_000):
            self._merge()

    def highest(self, maximum: int | None = None) -> list[tuple[Any, int]]:
        """Keys with their sums, the highest first. Sums of 0 are left out."""
        if not self._parts:
            return []
        sums = self._merge()
        order = [("count", "descending"), ("key", "ascending")]
        rows = sums.take(pc.select_k_unstable(sums, maximum or sums.num_rows, order)) if sums.num_rows else sums
        return [(row["key"], row["count"]) for row in rows.to_pylist() if row["count"]]

    def _merge(self) -> pa.Table:
        sums = pa.concat_tables(self._parts).group_by("key").aggregate([("count", "sum")])
        self._parts, self._unmerged = [pa.table({"key": sums["key"], "count": sums["count_sum"]})], 0
        return self._parts[0]
