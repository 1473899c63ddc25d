"""A changelog directory that has lost files, by accident or to `--retain`, is never passed off as whole."""

import shutil
from pathlib import Path

import pytest

from chromastream_client.directory.layout import ChangelogDirectory
from operators.commit import journal
from operators.files import directory_sink, log_source
from pipelines import report, run, tail, verify
from pipelines.consumer import ColorView, read_changelog
from schemas.errors import InputError
from schemas.events import Op
from tests import topics
from tests.model import SECOND, batches_of_log, random_events, write_log
from tests.pipelines.verify.test_topics import as_json
from tests.runs import check_changelog, files_in, rows

EVENTS = [(*event[:3], row * SECOND) for row, event in enumerate(random_events(7, 400, 25))]


@pytest.fixture(autouse=True)
def small_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(directory_sink, "_FILE_SET_BYTES", 0)
    monkeypatch.setattr(log_source, "MAX_BATCHES", 6)
    monkeypatch.setattr(journal, "_TIDY_FILES", 99)
    write_log(tmp_path / "day1.csv", EVENTS[:300])
    with Path("day1.csv").open("a") as log:
        log.write("a,b,shrug,0\n")


@pytest.fixture
def call(capsys):
    def call(command, *arguments, status=0):
        if command is run:
            arguments = ["--input=day*", "--output=out", "--batch-size=10", "--on-error=skip", *arguments]
        found = command.main(list(arguments))
        printed = capsys.readouterr()
        assert found == status, printed
        return printed.err if status else printed.out

    return call


def remove(*patterns, which=slice(None)):
    for pattern in patterns:
        for path in sorted(Path("out").glob(pattern))[which]:
            path.unlink()


HARMS = {
    "all deltas": lambda: remove("deltas/*"),
    "all batches": lambda: remove("batches/*"),
    "both folders": lambda: [shutil.rmtree(f"out/{name}") for name in ("deltas", "batches", "snapshots")],
    "a file set in the middle": lambda: remove("deltas/*", "batches/*", which=slice(2, 3)),
    "the newest file set": lambda: remove("deltas/*", "batches/*", "snapshots/*", which=slice(-1, None)),
    "a file cut short": lambda: sorted(Path("out/deltas").iterdir())[1].write_bytes(b"ARROW1"),
    "a file with other deltas": lambda: shutil.copy(*sorted(Path("out/deltas").iterdir())[1:3]),
}


@pytest.mark.parametrize("more_input", [False, True])
@pytest.mark.parametrize("harm", HARMS)
def test_readers_refuse_damage_and_a_run_refills_it_from_the_journal(call, harm, more_input):
    call(run)
    before = rows(Path("out"), "deltas")
    HARMS[harm]()
    assert "is damaged" in call(tail, "out", status=2)
    with pytest.raises(InputError, match="is damaged"):
        list(read_changelog("out"))
    if more_input:
        write_log(Path("day2.csv"), EVENTS[300:])
    call(run)
    assert rows(Path("out"), "deltas")[: len(before)] == before
    check_changelog(Path("out"), batches_of_log(EVENTS if more_input else EVENTS[:300], 10))
    call(verify, "--input=day*", "--changelog=out")


@pytest.mark.parametrize("harm", HARMS)
def test_damage_that_the_journal_cannot_mend_is_named_and_nothing_more_is_lost(call, monkeypatch, harm):
    monkeypatch.setattr(journal, "_TIDY_FILES", 0)
    call(run)
    HARMS[harm]()
    before = [files_in(Path("out", name)) for name in ("deltas", "batches")]
    refusal = call(run, status=2)
    assert ".arrow" in refusal and "the journal no longer reaches back" in refusal
    assert [files_in(Path("out", name)) for name in ("deltas", "batches")] == before


def test_lost_dead_letters_and_snapshots_are_written_again(call):
    call(run)
    remove("rejected/*", "snapshots/*")
    with pytest.raises(InputError, match="dead letters"):
        list(ChangelogDirectory("out").dead_letters())
    call(run)
    assert (len(rows(Path("out"), "rejected")), ChangelogDirectory("out").snapshot()[0]) == (1, 29)


def test_an_old_state_does_not_overwrite_the_batches_behind_a_gap(call):
    call(run)
    shutil.copytree("out/state", "old")
    write_log(Path("day2.csv"), EVENTS[300:])
    call(run)
    remove("deltas/*", which=slice(1))
    assert "it is an old copy" in call(run, "--state-dir=old", status=2)


@pytest.mark.parametrize("flags", [[], ["--edge-ttl=70s", "--directed"]])
def test_after_retention_a_view_joins_a_run_resumes_and_verify_says_what_is_gone(call, flags):
    call(run, "--retain=100s", *flags)
    call(run, "--output=whole", *flags)
    assert rows(Path("out"), "batches") == rows(Path("whole"), "batches")[18:]
    follower = ColorView("out")
    assert follower == ColorView("whole")
    assert "ids 18 to 29" in call(report, "out", "--output=-")
    assert "batches 0 to 17 are missing from out, removed by --retain" in call(tail, "out", status=2)

    write_log(Path("day2.csv"), EVENTS[300:])
    call(run, "--retain=100s", *flags)
    assert follower.poll() == 10 and follower == ColorView("out")
    whole = call(verify, "--input=day*", "--changelog=out")
    assert "OK: every batch that is left" in whole and "not checked: batches 0 to 23, which --retain" in whole

    call(run, "--retain=30s", *flags)
    assert ChangelogDirectory("out").removed().batches == 36
    assert "OK, in part" in call(verify, "--input=day2.csv", "--changelog=out")


@pytest.mark.parametrize("inputs", ["day*", "day2.csv"])
def test_verify_finds_a_clash_among_the_batches_that_are_left(call, inputs, monkeypatch):
    call(run)
    write_log(Path("day2.csv"), EVENTS[300:])
    call(run, "--retain=30s")
    view = ColorView("out")
    one, other = sorted(view.members(0))[:2]
    write_log(Path("day2.csv"), [*EVENTS[300:-1], (one, other, Op.INSERT, EVENTS[-1][3])])
    monkeypatch.setattr(
        "operators.decode.logs.content.FileContent.equals", lambda content, read: content.file.name == read.name
    )
    assert "batch 39: both ends of the edge" in call(verify, f"--input={inputs}", "--changelog=out", status=1)


def test_a_topics_run_is_verified_in_part_after_retention(call, new_topic):
    source = new_topic(2)
    for events in EVENTS[:200], EVENTS[200:]:
        for partition in 0, 1:
            topics.produce(source, as_json(events[partition::2]), partition=partition)
        assert run.main([f"--input={source}", "--output=out", "--batch-size=10", "--stop-at-end", "--retain=50s"]) == 0
    assert ChangelogDirectory("out").removed().batches > 20
    assert "OK, in part" in call(verify, f"--input={source}", "--changelog=out")
