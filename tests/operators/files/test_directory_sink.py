import threading

import pyarrow as pa
import pyarrow.dataset
import pytest

from chromastream_client.directory.layout import ChangelogDirectory
from chromastream_client.errors import DamagedError
from chromastream_client.tables import BATCHES, DELTAS
from operators.commit.folders import LocalFolder
from operators.files import directory_sink
from schemas.errors import InputError
from tests.model import batches_of_log, random_events
from tests.runs import check_changelog, color_log, files_in, rows

EVENTS = random_events(6, 300, 20)


@pytest.fixture
def small_file_sets(monkeypatch):
    monkeypatch.setattr(directory_sink, "_FILE_SET_BYTES", 1500)


def test_many_commits_make_one_file_of_each_table(tmp_path):
    color_log(tmp_path, EVENTS, size=3, batches_a_group=1)
    assert len(files_in(tmp_path / "deltas")) == len(files_in(tmp_path / "batches")) == 1


def test_a_small_commit_rewrites_at_most_64_kib(tmp_path, monkeypatch):
    write, sizes = LocalFolder.write, []

    def counting(folder, name, pieces):
        sizes.extend([0] * name.endswith(".journal"))
        if not name.startswith("snapshots/") and folder.path == str(tmp_path) and sizes:
            sizes[-1] += sum(map(len, pieces))
        write(folder, name, pieces)

    monkeypatch.setattr(LocalFolder, "write", counting)
    color_log(tmp_path, random_events(6, 1200, 20), size=1, batches_a_group=1)
    assert 40 << 10 < max(sizes) <= 64 << 10
    assert 2 < len(files_in(tmp_path / "batches")) < 8


def test_an_empty_log_gives_tables_with_their_columns_and_format(tmp_path):
    assert color_log(tmp_path, []).finished
    for folder, schema in (("deltas", DELTAS), ("batches", BATCHES)):
        table = pyarrow.dataset.dataset(tmp_path / folder, format="arrow").to_table()
        assert table.num_rows == 0
        assert table.schema.equals(schema, check_metadata=True)


def test_readers_see_a_whole_beginning_at_any_moment(tmp_path, small_file_sets):
    color_log(tmp_path, EVENTS, size=2, groups=1)
    writer = threading.Thread(target=color_log, args=(tmp_path, EVENTS), kwargs={"size": 2})
    writer.start()
    seen, followed = [], []
    while not seen or writer.is_alive():
        seen.append(rows(tmp_path, "deltas"))
        followed += ChangelogDirectory(tmp_path).chunks(sum(chunk.batches.num_rows for chunk in followed))
    followed += ChangelogDirectory(tmp_path).chunks(sum(chunk.batches.num_rows for chunk in followed))
    deltas = rows(tmp_path, "deltas")
    for beginning in filter(None, seen):
        assert beginning == [delta for delta in deltas if delta["batch_id"] <= beginning[-1]["batch_id"]]
    assert pa.concat_tables(chunk.deltas for chunk in followed).to_pylist() == deltas
    assert len(files_in(tmp_path / "deltas")) > 5


@pytest.mark.parametrize("writes", range(2, 7))
def test_deltas_that_a_crash_left_ahead_of_their_batches_count_once(tmp_path, small_file_sets, monkeypatch, writes):
    write, left = LocalFolder.write, iter(range(writes))

    def write_until_the_crash(folder, name, pieces):
        if name.startswith("batches/"):
            next(left)
        write(folder, name, pieces)

    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(LocalFolder, "write", write_until_the_crash)
        color_log(tmp_path, EVENTS)
    whole = list(ChangelogDirectory(tmp_path).chunks())
    assert whole[-1].deltas["batch_id"][-1].as_py() < ChangelogDirectory(tmp_path).next_batch() == 2 * (writes - 1)
    monkeypatch.setattr(directory_sink, "_FILE_SET_BYTES", 0)
    color_log(tmp_path, EVENTS)
    check_changelog(tmp_path, batches_of_log(EVENTS, 10))


@pytest.mark.parametrize(("folder", "error"), [("batches", "batches .* are missing"), ("deltas", "is missing")])
def test_a_missing_file_is_never_a_shorter_changelog(tmp_path, small_file_sets, folder, error):
    color_log(tmp_path, EVENTS)
    sorted(files_in(tmp_path / folder))[1].unlink()
    with pytest.raises(InputError, match=error):
        list(ChangelogDirectory(tmp_path).chunks())


def test_a_changed_byte_is_named(tmp_path):
    color_log(tmp_path, EVENTS)
    ((path, data),) = files_in(tmp_path / "deltas").items()
    path.write_bytes(data[:2000] + bytes([data[2000] ^ 1]) + data[2001:])
    with pytest.raises(DamagedError, match=f"{path.name} is damaged: its checksum"):
        list(ChangelogDirectory(tmp_path).chunks())


def test_overwrite_leaves_the_users_own_files(tmp_path):
    color_log(tmp_path, EVENTS, dead_letters=1)
    own = [tmp_path / "report.html", tmp_path / "snapshots" / "notes.txt", tmp_path / "state" / "notes.txt"]
    for path in own:
        path.write_text("mine")
    (tmp_path / "run.json").write_text("damaged")
    color_log(tmp_path, EVENTS[:20], overwrite=True)
    check_changelog(tmp_path, batches_of_log(EVENTS[:20], 10))
    assert [path.read_text() for path in own] == ["mine"] * 3
    assert ChangelogDirectory(tmp_path).numbers("snapshots") == [1]
