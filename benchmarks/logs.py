"""How fast logs are read and sorted, and Kafka records decoded, against pyarrow's own parsers on the same bytes."""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet
from pyarrow import json as arrow_json

from operators.decode.logs import find_files, read_log
from operators.decode.records import decode_records
from schemas.log_settings import LogSettings

ROUNDS = 3


def make_events(count: int) -> pa.Table:
    random = np.random.default_rng(0)
    src, dst = random.integers(0, max(count // 10, 2), (2, count))
    return pa.table({"src": src, "dst": dst, "time": 1_700_000_000 + np.arange(count)})


def with_column(events: pa.Table, name: str, values: pa.ChunkedArray) -> pa.Table:
    return events.set_column(events.column_names.index(name), name, values)


def write_text(events: pa.Table, path: Path, separator: str = ",", quoting: str = "none") -> Callable[[], pa.Table]:
    """Writes the log, and returns pyarrow's way to read it."""
    header = separator == ","
    csv.write_csv(events, path, csv.WriteOptions(include_header=header, delimiter=separator, quoting_style=quoting))
    options = csv.ReadOptions(autogenerate_column_names=not header), csv.ParseOptions(delimiter=separator)
    return partial(csv.read_csv, path, *options)


def write_json(events: pa.Table, path: Path) -> Callable[[], pa.Table]:
    with path.open("w") as file:
        for batch in events.to_batches(100_000):
            file.writelines(json.dumps(event) + "\n" for event in batch.to_pylist())
    return partial(arrow_json.read_json, path)


def write_parquet(events: pa.Table, path: Path) -> Callable[[], pa.Table]:
    parquet.write_table(events, path)
    return partial(parquet.read_table, path)


def best_time(work: Callable[[], object]) -> tuple[float, float]:
    """The least wall-clock and CPU seconds of a few rounds."""
    rounds = []
    for _ in range(ROUNDS):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        rounds.append((time.perf_counter() - wall, time.process_time() - cpu))
    return min(wall for wall, _ in rounds), min(cpu for _, cpu in rounds)


def report(name: str, count: int, ours: Callable[[], int], peer: Callable[[], object]) -> None:
    def checked() -> None:
        if (found := ours()) != count:
            raise SystemExit(f"{name}: read {found:,} of {count:,} events")

    (wall, cpu), (peer_wall, peer_cpu) = best_time(checked), best_time(peer)
    print(f"{name:<30}{count:>12,}{cpu / count * 1e9:>14,.0f}{wall / peer_wall:>14.1f}{cpu / peer_cpu:>12.1f}")


def read_all(path: Path) -> int:
    return sum(chunk.events.num_rows for chunk in read_log(find_files([str(path)]), LogSettings()))


def compare_logs(count: int, path: Path) -> None:
    events = make_events(count)
    named = events
    for end in ("src", "dst"):
        named = with_column(named, end, pc.binary_join_element_wise("user", events[end].cast(pa.string()), ""))
    dated = with_column(events, "time", events["time"].cast(pa.timestamp("s")))
    shuffled = events.take(np.random.default_rng(1).permutation(count))
    for name, table, write in (
        ("CSV", events, write_text),
        ("CSV, shuffled", shuffled, write_text),
        ("CSV, ISO dates", dated, write_text),
        ("CSV, text ids", named, write_text),
        ("CSV, quoted text ids", named, partial(write_text, quoting="needed")),
        ("plain", events, partial(write_text, separator=" ")),
        ("JSON Lines", events[: count // 10], write_json),
        ("Parquet", events, write_parquet),
    ):
        report(name, len(table), partial(read_all, path), write(table, path))


def compare_records(count: int) -> None:
    """Every other id is a string, which pyarrow's parser cannot take, so it gets the records with numbers only."""
    events = make_events(count).to_pylist()
    uniform = "\n".join(map(json.dumps, events)).encode()
    mixed = [event | {"src": str(event["src"])} if index % 2 else event for index, event in enumerate(events)]
    values = [json.dumps(event).encode() for event in mixed]
    polls = [values[start : start + 10_000] for start in range(0, count, 10_000)]

    def decode_all() -> int:
        decoded = (decode_records(poll, np.zeros(len(poll)), LogSettings(), clock=None, place=str) for poll in polls)
        return sum(records.events.num_rows for records in decoded)

    report("JSON records, mixed ids", count, decode_all, lambda: arrow_json.read_json(pa.BufferReader(uniform)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="20 million events, not 2 million")
    count = 20_000_000 if parser.parse_args().full else 2_000_000
    print(f"{'input':<30}{'events':>12}{'CPU ns/event':>14}{'time/pyarrow':>14}{'CPU/pyarrow':>12}")
    with tempfile.TemporaryDirectory() as folder:
        compare_logs(count, Path(folder) / "log")
    compare_records(count // 10)


if __name__ == "__main__":
    main()
