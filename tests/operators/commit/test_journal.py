import shutil
import struct

import pytest

from chromastream_client.errors import DamagedError
from operators.commit import folders, journal
from operators.commit.journal import Journal
from schemas.errors import InputError
from schemas.stored import envelope
from schemas.stored.envelope import FORMAT
from schemas.stored.state import EntryId, StateFile
from tests.model import batches_of_log, random_events
from tests.runs import check_changelog, color_log, rows

EVENTS = random_events(3, 100, 12)
BATCHES = batches_of_log(EVENTS, 10)


def entries(output):
    return sorted((output / "state").glob("*.journal"))


@pytest.fixture
def unpublished(tmp_path):
    """A run that died after its third group was in the journal, and before that was in the changelog."""
    color_log(tmp_path / "out", EVENTS, groups=2)
    shutil.copytree(tmp_path / "out", tmp_path / "before", ignore=shutil.ignore_patterns("state"))
    color_log(tmp_path / "out", EVENTS, groups=1)
    shutil.move(tmp_path / "out" / "state", tmp_path / "before")
    return tmp_path / "before"


@pytest.mark.parametrize("kept", [0, 5, 40, 300, -1])
def test_a_truncated_tail_is_dropped(unpublished, kept):
    tail = entries(unpublished)[-1]
    tail.write_bytes(tail.read_bytes()[:kept])
    assert Journal(str(unpublished / "state")).peek().batches == 4
    color_log(unpublished, EVENTS)
    check_changelog(unpublished, BATCHES)
    assert not tail.exists()


def test_a_tail_that_is_truncated_after_it_was_published_is_refused(tmp_path):
    color_log(tmp_path, EVENTS, groups=3)
    entries(tmp_path)[-1].write_bytes(b"CHROM")
    with pytest.raises(InputError, match="has lost its newest files"):
        color_log(tmp_path, EVENTS)


@pytest.mark.parametrize("entry", [1, -1])
@pytest.mark.parametrize("byte", [0, 14, 22, 100, -100])
def test_a_changed_byte_is_named_and_never_read(unpublished, entry, byte):
    path = entries(unpublished)[entry]
    data = bytearray(path.read_bytes())
    data[byte] ^= 1
    path.write_bytes(data)
    with pytest.raises(DamagedError, match=path.name):
        color_log(unpublished, EVENTS)
    assert len(rows(unpublished, "batches")) == 4


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-9])])
def test_an_entry_that_is_missing_or_short_before_the_tail_is_damage(unpublished, harm):
    harm(entries(unpublished)[1])
    with pytest.raises(DamagedError):
        color_log(unpublished, EVENTS)
    color_log(unpublished, EVENTS, overwrite=True)
    check_changelog(unpublished, BATCHES)


def test_a_truncated_snapshot_is_dropped_while_its_entries_are_there(unpublished):
    entry_id = StateFile.named(entries(unpublished)[2].name).entry_id
    (truncated := unpublished / "state" / StateFile(entry_id, None).name).write_bytes(b"CHROMAST")
    color_log(unpublished, EVENTS)
    check_changelog(unpublished, BATCHES)
    assert not truncated.exists()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda header, tables: ([], tables),
        lambda header, tables: (header | {"position": 7}, tables),
        lambda header, tables: (header, tables[::-1]),
        lambda header, tables: (header, [tables[0][:0], *tables[1:]]),
    ],
)
def test_nonsense_under_a_right_checksum_is_damage_too(unpublished, spoil):
    path = entries(unpublished)[1]
    path.write_bytes(b"".join(envelope.pack(*spoil(*envelope.unpack(path.read_bytes(), path)))))
    with pytest.raises(DamagedError):
        color_log(unpublished, EVENTS)


def test_a_newer_format_is_refused(unpublished):
    path = entries(unpublished)[-1]
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, 8, FORMAT + 1)
    path.write_bytes(data)
    with pytest.raises(InputError, match=rf"has format {FORMAT + 1}.*upgrade"):
        color_log(unpublished, EVENTS)


def test_an_entry_that_a_fenced_epoch_leaves_is_no_part_of_the_chain(tmp_path):
    color_log(tmp_path, EVENTS, groups=2)
    last = StateFile.named(entries(tmp_path)[-1].name).entry_id
    color_log(tmp_path, EVENTS, groups=1)
    stray = tmp_path / "state" / StateFile(EntryId(last.epoch, last.number + 1), last.epoch).name
    shutil.copy(entries(tmp_path)[1], stray)
    color_log(tmp_path, EVENTS)
    check_changelog(tmp_path, BATCHES)
    assert not stray.exists()


def test_a_run_on_a_machine_whose_clock_is_behind_still_takes_over(tmp_path, monkeypatch):
    color_log(tmp_path, EVENTS, groups=2)
    monkeypatch.setattr(folders.time, "time_ns", lambda: 0)
    color_log(tmp_path, EVENTS)
    check_changelog(tmp_path, BATCHES)


def test_only_the_first_entry_holds_the_record_of_the_run(tmp_path):
    color_log(tmp_path, EVENTS, groups=2)
    color_log(tmp_path, EVENTS, groups=2)
    assert [b"fingerprint" in path.read_bytes() for path in entries(tmp_path)] == [True] + [False] * 5
    assert Journal(str(tmp_path / "state")).peek().run.segments[0].input.files[0].name == "log"


@pytest.fixture
def parts(tmp_path, monkeypatch):
    """The parts of a state's one snapshot."""
    monkeypatch.setattr(journal, "_MIN_SNAPSHOT_WEIGHT", 2 * journal._MIN_ENTRY_WEIGHT)
    monkeypatch.setattr(journal, "_PART_BYTES", 1)
    color_log(tmp_path, EVENTS, groups=4, batches_a_group=1, partitions=2)
    return sorted((tmp_path / "state").glob("*.snapshot-*"))


def test_a_snapshot_is_written_in_parts_that_go_with_it(tmp_path, parts):
    assert len(parts) == 5
    color_log(tmp_path, EVENTS, batches_a_group=1, partitions=2)
    check_changelog(tmp_path, BATCHES)
    assert not any(part.exists() for part in parts)


@pytest.mark.parametrize(
    "harm",
    [
        lambda parts: parts[3].unlink(),
        lambda parts: parts[3].write_bytes(parts[3].read_bytes()[:-9]),
        lambda parts: shutil.copy(parts[4], parts[3]),
    ],
)
def test_a_part_that_is_missing_short_or_another_is_named(tmp_path, parts, harm):
    harm(parts)
    with pytest.raises(DamagedError, match=parts[3].name):
        color_log(tmp_path, EVENTS, partitions=2)
