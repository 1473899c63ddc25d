import gzip
import json
import os
import pty
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest

from chromastream_client.directory.layout import ChangelogDirectory
from operators.commit.publisher import Publisher
from operators.files import log_source
from pipelines import run
from pipelines.consumer import ColorView
from schemas.events import Op
from tests.commands import command_line
from tests.model import SECOND, batches_of_log, random_events, write_log
from tests.runs import check_changelog, files_in, rows

EVENTS = random_events(7, 120, 14, disorder=6)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_log(tmp_path / "log.csv", EVENTS)


@pytest.fixture
def command(capsys):
    """Runs in this process, and gives what was printed. Later flags win, so a test can replace the usual ones."""

    def call(*flags, input=("log.csv",), status=0):
        found = run.main(["--input", *input, "--output=out", "--batch-size=10", "--device=cpu", *flags])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status in (1, 2) else printed.out

    return call


@pytest.fixture
def stop_after_a_commit(monkeypatch):
    """Makes the next run get a signal in the middle of its first commit."""
    monkeypatch.setattr(log_source, "MAX_BATCHES", 2)
    publish = Publisher.publish

    def arm(number=signal.SIGTERM):
        def interrupted(publisher, entry):
            monkeypatch.setattr(Publisher, "publish", publish)
            signal.raise_signal(number)
            publish(publisher, entry)

        monkeypatch.setattr(Publisher, "publish", interrupted)

    return arm


def test_the_options_reach_the_changelog_and_the_summary_tells_of_it(tmp_path, command):
    summary = json.loads(command("--batch_size=7", "--batch-window=20s", "--edge-ttl=1m", "--directed", "--json"))
    batches = batches_of_log(EVENTS, 7, 20 * SECOND)
    colors = check_changelog(tmp_path / "out", batches, 60 * SECOND, directed=True)
    assert (summary["events"], summary["batches"], summary["vertices"]) == (120, len(batches), len(colors))
    assert summary["deltas"] == len(rows(tmp_path / "out", "deltas"))
    assert summary["gap"] == summary["palette"] - summary["lower_bound"]


@pytest.mark.parametrize(
    ("edges", "verdict"),
    [("a b\nb c\nc a", "3 colors, which is optimal"), ("a b\nb c\nc d\nd e\ne a", "at most 1 more")],
)
def test_the_summary_says_how_near_to_optimal_the_palette_is(tmp_path, command, edges, verdict):
    (tmp_path / "edges.txt").write_text(edges)
    assert verdict in command(input=["edges.txt"])


def test_an_empty_log_is_no_error(tmp_path, command):
    (tmp_path / "log.csv").write_text("")
    assert "0 in 0 batches" in command()
    assert rows(tmp_path / "out", "batches") == []


@pytest.mark.parametrize("flags", [["--runner=DirectRunner", "--job_name", "mine"], ["--direct_num_workers=2"]])
def test_beam_options_pass_through(tmp_path, command, flags):
    command(*flags)
    check_changelog(tmp_path / "out", batches_of_log(EVENTS, 10))


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--input=absent.csv", "absent.csv: No such file"),
        ("--batch-size=0", "--batch-size: expected a whole number"),
        ("--edge-ttl=soon", "expected a duration"),
        ("--batchsize=5", "did you mean --batch-size?"),
        ("--job-name=x", "did you mean --job_name?"),
        ("--direct_num_workers=many", "invalid int value"),
        ("--runner=Flnk", "did you mean FlinkRunner?"),
        ("--algorithm=lvcu:efort=1", "effort"),
        ("--output=.", "holds something else (log.csv)"),
        ("--output=log.csv", "Not a directory"),
        ("--output=s3://bucket/out", "a local or shared disk"),
        ("--output=kafka://127.0.0.1:1/colors", "--state-dir must be given"),
        ("--state-dir=out", "a directory of its own"),
        ("--state-dir=log.csv", "Not a directory"),
    ],
)
def test_wrong_usage_gives_one_message_and_writes_nothing(tmp_path, command, flag, message):
    (line,) = command(flag, "--overwrite", status=2).splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_a_malformed_row_damages_nothing_and_the_same_command_works_once_it_is_fixed(tmp_path, command):
    command()
    before, good = files_in(tmp_path / "out"), write_log(tmp_path / "log.csv", EVENTS[:50]).read_text()
    (tmp_path / "log.csv").write_text(good + "a,,insert,5\n")
    assert "log.csv, line 52" in command("--overwrite", status=2)
    assert files_in(tmp_path / "out") == before
    (tmp_path / "log.csv").write_text(good)
    command("--overwrite")
    check_changelog(tmp_path / "out", batches_of_log(EVENTS[:50], 10))


def test_skipped_rows_are_kept_as_dead_letters(tmp_path, command):
    (tmp_path / "log.csv").write_text("src,dst,op,time\na,b,insert,1\na,c,shrug,2\n")
    assert "1 dead letter" in command("--on-error=skip")
    assert [row["place"] for row in rows(tmp_path / "out", "rejected")] == ["log.csv, line 3"]


def test_a_finished_run_has_nothing_to_do_even_if_its_log_has_moved(tmp_path, command):
    command()
    before = files_in(tmp_path / "out")
    assert command().startswith("Nothing to do")
    (tmp_path / "log.csv").rename("moved.csv")
    assert command(input=["moved.csv"]).startswith("Nothing to do")
    assert files_in(tmp_path / "out") == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_the_same_command_goes_on(tmp_path, command, stop_after_a_commit, number):
    stop_after_a_commit(number)
    assert command(status=128 + number).startswith("Stopped after")
    assert 0 < ChangelogDirectory(tmp_path / "out").next_batch() < 12
    assert "new events" in command()
    check_changelog(tmp_path / "out", batches_of_log(EVENTS, 10))


def test_daily_logs_go_on_from_the_same_graph(tmp_path, command, stop_after_a_commit):
    days = [EVENTS[:95], EVENTS[95:110], EVENTS[110:]]
    write_log(tmp_path / "day1.csv", days[0])
    stop_after_a_commit()
    command(input=["day*.csv"], status=143)
    write_log(tmp_path / "day2.csv", days[1])
    assert "has not finished day1.csv" in command(input=["day2.csv"], status=2)
    command(input=["day*.csv"])
    write_log(tmp_path / "day3.csv", days[2])
    command("--algorithm=lvcu-paper", input=["day3.csv"])
    check_changelog(tmp_path / "out", [batch for day in days for batch in batches_of_log(day, 10)])


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--edge-ttl=2d", "made with --edge-ttl 1d, and would mean something else with --edge-ttl 2d"),
        ("--directed", "made without --directed"),
        ("--bipartite", "made without --bipartite"),
        ("--time-unit=ms", "made without --time-unit"),
        ("--state-dir=other", "its state is not in"),
        ("--output=other", "belongs to a changelog that is not in"),
    ],
)
def test_what_would_change_the_meaning_of_the_state_is_refused(tmp_path, command, flag, message):
    usual = ["--edge-ttl=1d", "--state-dir=state"]
    command(*usual)
    before = files_in(tmp_path)
    refusal = command(*usual, flag, status=2)
    assert message in refusal and "--overwrite" in refusal
    assert files_in(tmp_path) == before


def test_a_log_that_grows_while_its_run_is_stopped_is_finished_first(tmp_path, command, stop_after_a_commit):
    write_log(tmp_path / "log.csv", EVENTS[:95])
    stop_after_a_commit()
    command(status=143)
    write_log(tmp_path / "log.csv", EVENTS)
    command()
    check_changelog(tmp_path / "out", batches_of_log(EVENTS[:95], 10) + batches_of_log(EVENTS[95:], 10))


@pytest.mark.parametrize(("hours", "warns"), [(0.1, False), (2, True)])
def test_one_stray_time_that_expires_the_graph_is_warned_of(tmp_path, capsys, hours, warns):
    events = [(f"u{row}", f"v{row}", Op.INSERT, row * SECOND) for row in range(100)]
    write_log(tmp_path / "log.csv", [("x", "y", Op.INSERT, int(hours * 3600) * SECOND), *events])
    assert run.main(["--input=log.csv", "--output=out", "--edge-ttl=1h", "--quiet"]) == 0
    assert ("the event 'x' - 'y' is timed 1970-01-01T02:00:00Z" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(
    "log",
    [
        "src,dst,op\n1,7,insert\n7,7,insert\n7,1,insert\n,7,delete_vertex\n",
        '{"src":1,"dst":7}\n{"src":7,"dst":7}\n{"src":7,"dst":1}\n{"dst":7,"op":"delete_vertex"}\n',
    ],
)
def test_a_right_hand_vertex_is_deleted_by_its_dst(tmp_path, command, log):
    (tmp_path / "log.csv").write_text(log)
    assert "src is" in command(status=2)
    command("--bipartite")
    assert set(ColorView(tmp_path / "out")) == {"L:7", "R:1"}


def test_verbose_shows_the_log_of_beam(capsys):
    for flags, is_shown in ([], False), (["--verbose"], True):
        assert run.main(["--input=log.csv", "--output=out", "--overwrite", *flags]) == 0
        assert ("INFO apache_beam" in capsys.readouterr().err) == is_shown


def test_as_a_process_it_reads_a_pipe_and_prints_no_noise(tmp_path):
    log = gzip.compress((tmp_path / "log.csv").read_bytes())
    process = subprocess.run(
        command_line("run", "--input=-", "--output=out", "--quiet"), input=log, capture_output=True, env=_environment()
    )
    assert (process.returncode, process.stderr) == (0, b"")
    check_changelog(tmp_path / "out", batches_of_log(EVENTS, 10_000))


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    subprocess.run(
        command_line("run", "--input=log.csv", "--output=out"), stderr=theirs, check=True, env=_environment()
    )
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        assert b"/120 [" in terminal.read(10_000)


def test_help_and_the_plain_operators_import_no_beam():
    program = """
import contextlib, sys, gpu_worker.pool, operators.commit.colorer, operators.kafka.sink, pipelines.run
with contextlib.suppress(SystemExit):
    pipelines.run.main(["--help"])
assert "apache_beam" not in sys.modules
"""
    process = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, env=_environment())
    assert b"--edge-ttl" in process.stdout


def test_a_local_log_is_checked_before_beam_is_imported(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst\na,b\nc,\n")
    program = """
import sys, pipelines.run
assert pipelines.run.main(["--input=log.csv", "--output=out"]) == 2
assert "apache_beam" not in sys.modules
"""
    process = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, env=_environment())
    assert b"line 3" in process.stderr


def _environment():
    return os.environ | {"PYTHONPATH": str(Path(run.__file__).parents[2])}
