"""Each row of people's logs is applied once, however the files are renamed, compressed, added to or replaced."""

import bz2
import gzip
import json
import lzma
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from pipelines import run, verify
from tests.commands import command_line

HEADER = "src,dst,op,time\n"
DAY_1 = HEADER + "a,b,delete,2026-03-01T10:00:00Z\nb,c,insert,2026-03-01T11:00:00Z\n"
DAY_2 = HEADER + "a,b,insert,2026-03-02T10:00:00Z\n"
INSERT, DELETE = "src,dst,op\na,b,insert\n", "src,dst,op\na,b,delete\n"
COMPRESSORS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def color(capsys):
    """Gives the changelog's events and edges, or the refusal."""

    def call(*arguments, status=0):
        found = run.main(["--output=out", "--json", "--device=cpu", "--input", *arguments])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else tuple(map(json.loads(printed.out).get, ("events", "edges")))

    return call


@pytest.fixture
def verifies(capsys):
    def call(*inputs):
        status = verify.main(["--changelog=out", "--input", *inputs])
        capsys.readouterr()
        return status == 0

    return call


def write(name, text, mode="w"):
    with Path(name).open(mode, newline="") as file:
        file.write(text)
    return name


def compress(name, to):
    Path(to).write_bytes(COMPRESSORS[to.rpartition(".")[2]](Path(name).read_bytes()))
    Path(name).unlink()


@pytest.mark.parametrize("suffix", COMPRESSORS)
def test_a_log_that_is_compressed_later_is_not_read_again(color, verifies, suffix):
    write("day1.csv", DAY_1), write("day2.csv", DAY_2)
    assert color("day*") == (3, 2)
    compress("day1.csv", f"day1.csv.{suffix}")
    assert color("day*") == (3, 2)
    assert verifies("day*")


def test_a_log_without_times_may_be_unpacked_or_packed_another_way(color):
    compress(write("mon.csv", INSERT), "mon.csv.gz")
    color("mon.csv.gz"), color(write("tue.csv", DELETE))
    Path("mon.csv.gz").unlink()
    assert color(write("mon.csv", INSERT)) == (2, 0)
    compress("mon.csv", "mon.csv.xz")
    assert color("mon*", "tue*") == (2, 0)


@pytest.mark.parametrize("as_glob", [False, True])
def test_a_copy_of_a_log_without_times_is_new_events(color, verifies, as_glob):
    for name, text in ("1-mon.csv", INSERT), ("2-tue.csv", DELETE), ("3-wed.csv", INSERT):
        write(name, text)
        result = color("*.csv" if as_glob else name)
    assert result == color("*.csv") == (3, 1)
    assert verifies("*.csv")


def test_verify_fails_where_a_copy_was_passed_over(color, verifies):
    color(write("mon.csv", INSERT)), color(write("tue.csv", DELETE))
    assert color(write("wed.csv", INSERT), "--on-repeat=skip") == (2, 0)
    assert not verifies("*.csv")


def test_a_copy_of_a_log_with_times_is_the_same_events(color, verifies):
    color(write("day1.csv", DAY_1)), color(write("day2.csv", DAY_2))
    assert color(write("backup.csv", DAY_1)) == (3, 2)
    assert verifies("*.csv")


def test_a_move_is_told_from_a_copy_or_else_the_user_is_asked(color):
    color(write("mon.csv", INSERT)), color(write("tue.csv", DELETE))
    Path("mon.csv").rename("moved.csv")
    assert color("moved.csv") == (2, 0)
    shutil.copy("moved.csv", "wed.csv")
    assert "--on-repeat skip" in color("wed.csv", status=2)
    assert color("wed.csv", "--on-repeat=skip") == (2, 0)
    assert color("wed.csv", "--on-repeat=read") == color("wed.csv", "--on-repeat=read") == (3, 1)


def test_a_pipe_that_repeats_an_earlier_one_is_asked_about(tmp_path):
    def pipe(text):
        command = command_line("run", "--input=-", "--output=out", "--json")
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
        return subprocess.run(command, input=text, text=True, capture_output=True, env=environment)

    assert [json.loads(pipe(text).stdout)["events"] for text in (INSERT, DELETE, DELETE)] == [1, 2, 2]
    assert "--on-repeat" in pipe(INSERT).stderr


@pytest.mark.parametrize(
    ("first", "more"),
    [
        (DAY_1, "c,d,insert,2026-03-03T10:00:00Z\nb,c,delete,2026-03-03T11:00:00Z\n"),
        ("a b\nb a\n", "c d\nd c\n"),
        ("a,b\r\nb,a", "\r\nc,d\r\nd,c\r\n"),
        ('{"src":"a","dst":"b"}\n' * 2, '{"src":"c","dst":"d"}\n' * 2),
    ],
)
def test_only_the_new_rows_of_a_grown_log_are_read(color, verifies, first, more):
    assert color(write("log", first))[0] == 2
    assert color(write("log", more, "a"))[0] == color("log")[0] == 4
    assert verifies("log")
    assert color("log")[1] == (1 if first == DAY_1 else 2)


def test_a_row_that_was_read_half_written_is_named(color):
    color(write("log", "a b\nc d"))
    assert "log, line 2: the line was still being written" in color(write("log", "ora\n", "a"), status=2)


def test_a_bad_row_among_the_new_is_named_by_its_line_in_the_file(color):
    color(write("log", DAY_1))
    assert "log, line 4" in color(write("log", "x,y,shrug,2026-03-04T10:00:00Z\n", "a"), status=2)


def test_a_name_that_is_replaced_daily_is_read_each_day(color):
    days = [color(write("today.csv", text)) for text in (INSERT, DELETE, INSERT, INSERT)]
    assert days == [(1, 1), (2, 0), (3, 1), (3, 1)]


def test_a_replaced_log_is_verified_from_its_archived_copies(color, verifies):
    for day, text in enumerate((DAY_1, DAY_2)):
        color(write("today.csv", text))
        shutil.copy("today.csv", f"archive{day}.csv")
    assert verifies("archive*")


def test_rotation_reads_the_end_of_the_old_log_before_the_new_one(color, verifies):
    color(write("app.log", "src,dst,op\nx,y,insert\n"))
    compress(write("app.log", "a,b,insert\n", "a"), "app.log.1.gz")
    write("app.log", DELETE)
    assert color("app.log*") == (3, 1)
    Path("app.log.1.gz").rename("app.log.2.gz")
    compress("app.log", "app.log.1.gz")
    write("app.log", INSERT)
    assert color("app.log*") == (4, 2)
    assert verifies("app.log*")


@pytest.mark.parametrize("text", [DAY_1, "".join(f"u{row} c\n" for row in range(999))], ids=["times", "no times"])
def test_an_edited_log_is_not_applied_again_unasked(color, text):
    before = color(write("log", text))
    write("log", "z".join(text.rsplit("c", 1)))
    assert "log has changed" in color("log", status=2)
    assert color("log", "--on-repeat=skip") == before
    assert color("log", "--on-repeat=read")[0] == 2 * before[0]


def test_files_that_the_first_release_recorded_are_recognized_too(color, verifies, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("operators.decode.logs.content.FileVersion", lambda *_: None)
        color(write("day1.csv", DAY_1), write("day2.csv", DAY_2))
    assert json.loads(Path("out/run.json").read_text())["run"]["legs"][0]["versions"] == [None, None]
    compress("day1.csv", "day1.csv.gz")
    write("day2.csv", "c,d,insert,2026-03-03T10:00:00Z\n", "a")
    assert color("day*") == (4, 3)
    assert verifies("day*")
