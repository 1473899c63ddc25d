"""Runs on a real Flink cluster, whose workers are processes of their own, in another directory."""

import contextlib
import json
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from infra.flink import SLOTS, LocalFlink
from infra.pool import LocalPool
from infra.servers import BeamWorkers, free_port
from pipelines import verify
from tests.commands import command_line
from tests.end_to_end.portable import events_in, produce_events
from tests.metrics import exposition, scrape
from tests.model import random_events, write_log
from tests.runs import rows
from tests.topics import admin, eventually, name_of, produce

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def flink(tmp_path_factory):
    with LocalFlink(tmp_path_factory.mktemp("flink")) as running:
        yield running


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    with BeamWorkers(tmp_path_factory.mktemp("workers")) as running:
        yield running


@pytest.fixture
def on_flink(flink, workers):
    """The flags. Whatever a test does, it must leave no job and no slot behind."""
    yield [*flink.flags(), *workers.flags()]
    eventually(flink.is_idle, 60)


def listening_addresses(process_id):
    """The local address of each TCP port that a process listens on, in the kernel's hexadecimal."""
    own = set()
    for descriptor in Path(f"/proc/{process_id}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            own.add(str(descriptor.readlink()))
    rows = [line.split() for table in Path("/proc/net").glob("tcp*") for line in table.read_text().splitlines()]
    return [row[1].partition(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own]


def test_files_give_the_same_changelog_as_on_the_embedded_runner(tmp_path, command, on_flink):
    """With batches of one, the log is several pieces long, so the source has to wait for the journal."""
    for number in range(3):
        write_log(tmp_path / f"day{number}.csv", random_events(number, 5000, 60, disorder=20))
    (tmp_path / "day3.csv").write_text("src,dst\n1,2\n3,\n4,5\n")
    flags = ["--input=day*.csv", "--batch-size=1", "--edge-ttl=5m", "--on-error=skip", "--json"]
    summaries = [
        json.loads(command(*flags, *more)[1])
        for more in (["--output=here"], ["--output=there", "--parallelism=3", *on_flink])
    ]

    for folder in ("deltas", "batches", "rejected", "snapshots"):
        assert rows(tmp_path / "there", folder) == rows(tmp_path / "here", folder) != []
    here, there = ({**summary, "output": None, "this_run": None} for summary in summaries)
    assert there == here and there["finished"]
    assert not list((tmp_path / "there" / "state").glob(".job-*"))
    assert verify.main(["--input=day*.csv", "--changelog=there"]) == 0


@pytest.mark.parametrize(
    ("second_file", "flag", "cause"),
    [("a,b\nc,\n", "--quiet", "2.csv, line 3"), ("b,c\nc,a\n", "--algorithm=bipartite-log", "odd cycle")],
)
def test_an_error_reads_as_on_the_embedded_runner(tmp_path, command, on_flink, second_file, flag, cause):
    for name, text in {"1.csv": "a,b\n", "2.csv": second_file, "3.csv": second_file}.items():
        (tmp_path / name).write_text("src,dst\n" + text)
    flags = ["--input=?.csv", "--quiet", flag]
    status, _, message = here = command(*flags, "--output=here")
    assert status == 2 and cause in message
    assert command(*flags, "--output=there", *on_flink) == here
    assert (tmp_path / "there").exists() == (tmp_path / "here").exists()


def test_a_job_whose_worker_is_killed_is_submitted_again_and_loses_nothing(
    tmp_path, command, new_topic, on_flink, workers
):
    edges, colors, state = new_topic(2), new_topic(), tmp_path / "state"
    flags = ["--input", edges, "--output", colors, "--state-dir=state", "--batch-size=7", *on_flink]

    def kill_mid_stream():
        try:
            eventually(lambda: events_in(state) == 600)
            produce_events(edges, 600, 3000, 2)
        finally:
            workers.kill()

    produce_events(edges, 0, 600, 2)
    with ThreadPoolExecutor() as threads:
        killed = threads.submit(kill_mid_stream)
        status, _, message = command(*flags, "--quiet")
    workers.start()
    killed.result()
    assert status == 1 and re.fullmatch("error: the job has failed: .*the same command goes on.*\n", message)

    produce_events(edges, 3600, 300, 2)
    assert command(*flags, "--stop-at-end")[0] == 0
    assert events_in(state) == 3900
    assert verify.main(["--input", edges, "--changelog", colors]) == 0


def test_a_live_job_serves_its_metrics_takes_up_new_partitions_and_stops_on_a_signal(
    tmp_path, new_topic, flink, on_flink
):
    edges, run_port, pool_port = new_topic(1), free_port(), free_port()
    with LocalPool(2, tmp_path / "pool.log", [f"--metrics-port={pool_port}", "--device=cpu"]) as pool:
        flags = ["--input", edges, "--output", tmp_path / "out", "--pool", pool.address, "--metrics-port", run_port]
        produce_events(edges, 0, 200, 1)
        produce(edges, [b"not an event"])
        with subprocess.Popen(command_line("run", *flags, "--json", *on_flink), stdout=subprocess.PIPE) as process:
            try:
                eventually(lambda: events_in(tmp_path / "out" / "state") == 200)
                with admin(edges) as client:
                    client.create_partitions({name_of(edges): 2})
                produce_events(edges, 200, 100, 2)
                eventually(lambda: events_in(tmp_path / "out" / "state") == 300)
                served = scrape(run_port) | scrape(pool_port)
                texts = [exposition(run_port), exposition(pool_port)]
                addresses = [found for part in flink.parts for found in listening_addresses(part.process_ids()[0])]
                process.send_signal(signal.SIGTERM)
                summary = json.loads(process.communicate(timeout=120)[0])
            finally:
                process.kill()

    assert (process.returncode, summary["events"], summary["dead_letters"]) == (0, 300, 1)
    assert verify.main(["--input", edges, "--changelog", str(tmp_path / "out")]) == 0
    assert len(addresses) > 10 and all(address.endswith("0100007F") for address in addresses)  # 127.0.0.1
    for name, key in {
        "events_total": "events",
        "late_events_total": "late",
        "dead_letters_total": "dead_letters",
    }.items():
        assert served[f"chromastream_{name}"] == summary[key]
    for name, key in {"recolorings_total": "recolored", "palette": "palette", "lower_bound": "lower_bound"}.items():
        assert served[f"chromastream_{name}"] == served[f"chromastream_pool_{name}"] == summary[key]
    assert served["chromastream_pool_partition_cut"] == sum(stats["cut"] for stats in summary["partitions"]) > 0
    assert served["chromastream_consumer_lag_records"] == 0 < served["chromastream_journal_bytes"]
    for text in texts:
        subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    for name in ("dashboard.json", "alerts.yaml"):
        named = set(re.findall(r"chromastream_\w+", (ROOT / "infra" / "monitoring" / name).read_text()))
        assert named and named <= set(served)


def test_a_job_ends_without_flink_s_address_and_with_flags_that_would_keep_it(tmp_path, command, flink, workers):
    write_log(tmp_path / "log.csv", random_events(1, 50, 9))
    flags = ["--runner=PortableRunner", f"--job_endpoint={flink.job_server.address}", *workers.flags()]
    flags += ["--max_bundle_time_mills=50", f"--shutdown_sources_after_idle_ms={2**63 - 1}"]
    finished = flink.get("overview")["jobs-finished"]
    assert command("--input=log.csv", "--output=out", *flags)[0] == 0
    eventually(lambda: flink.is_idle() and flink.get("overview")["jobs-finished"] == finished + 2, 60)


@pytest.mark.parametrize("is_killed", [False, True], ids=["fenced", "killed"])
def test_a_run_with_checkpoints_takes_the_slots_of_the_one_before_it(tmp_path, command, new_topic, on_flink, is_killed):
    edges, output = new_topic(2), tmp_path / "out"
    flags = ["--input", edges, f"--output={output}", "--checkpointing_interval=1000", "--quiet", *on_flink]
    produce_events(edges, 0, 100, 2)
    first = command_line("run", *flags, f"--parallelism={SLOTS}")
    with subprocess.Popen(first, stderr=subprocess.PIPE, text=True) as process:
        try:
            eventually(lambda: events_in(output / "state") == 100)
            if is_killed:
                process.kill()
            produce_events(edges, 100, 100, 2)
            assert command(*flags, "--stop-at-end")[0] == 0
            message = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert is_killed or (process.returncode, "a newer run has taken over" in message) == (1, True)
    assert events_in(output / "state") == 200
    assert verify.main(["--input", edges, "--changelog", str(output)]) == 0
