import random

import pyarrow as pa
import pytest

from operators.beam.control_directory import ControlDirectory
from operators.decode.logs import FileDecoder, find_files, read_log
from operators.files import staged
from operators.files.staged import StagedLog, stage_file
from schemas.log_settings import LogSettings

SETTINGS = LogSettings(on_error="skip")
FIRST_ROW = 5


def random_files(folder, draw):
    """Some have no times or no rows, some have bad rows, and times often tie, also across files."""
    for number in range(draw.randint(1, 5)):
        timed, start, span = draw.random() < 0.7, draw.randrange(100), draw.choice([1, 5, 200])
        lines = ["src,dst,time" if timed else "src,dst"]
        for row in range(draw.choice([0, 3, 40, 90])):
            dst = "" if row > 1 and draw.random() < 0.1 else f"r{row}"
            lines.append(f"f{number},{dst}" + (f",{start + draw.randrange(span)}" if timed else ""))
        (folder / f"{number}.csv").write_text("\n".join(lines) + "\n")
    return find_files([str(folder / "*.csv")])


def until_last(read):
    record_ranges = [read(0)]
    while not record_ranges[-1].last:
        record_ranges.append(read(len(record_ranges)))
    assert [record_range.start for record_range in record_ranges] == [
        0,
        *(record_range.end for record_range in record_ranges[:-1]),
    ]
    return record_ranges


@pytest.mark.parametrize("seed", range(25))
def test_the_pieces_are_the_log_as_one_process_sorts_it(tmp_path, monkeypatch, seed):
    draw = random.Random(seed)
    monkeypatch.setattr(staged, "BLOCKS_PER_PIECE", draw.choice([1, 3]))
    files, store, size = random_files(tmp_path, draw), ControlDirectory(str(tmp_path)), draw.choice([4, 15])
    for number in range(len(files)):
        store.write_json(
            StagedLog.report_name(number), stage_file(FileDecoder(files, number, SETTINGS), number, size, store)
        )
    log, expected = StagedLog(store, len(files), FIRST_ROW), read_log(files, SETTINGS, FIRST_ROW)

    assert (log.events, log.rejected) == (expected.events, expected.rejected)
    pieces, dead_letters = until_last(log.piece), until_last(log.dead_letters)
    for record_ranges, name in ((pieces, "events"), (dead_letters, "rejected")):
        found = pa.concat_tables(getattr(record_range.decoded, name) for record_range in record_ranges).to_pylist()
        assert found == [row for decoded in expected for row in getattr(decoded, name).to_pylist()]
    assert all(pieces[log.first_piece(offset)].start <= offset for offset in range(log.events + 1))
    assert log.first_piece(log.events) == len(pieces) - 1
