import gzip
import hashlib
import io
import os
import subprocess
import sys
import threading

import pytest

from operators.decode.logs import find_files, read_log
from schemas.errors import InputError
from schemas.log_settings import LogSettings, parse_columns
from tests.operators.decode.logs.reading import events


def sources(files):
    return [src for chunk in read_log(files, LogSettings()) for src in chunk.events["src"].to_pylist()]


def test_a_glob_is_read_in_natural_order_and_each_file_once(tmp_path):
    for day in (10, 2, 1):
        (tmp_path / f"day{day}.txt").write_text(f"{day} 0\n")
    (tmp_path / "day3.txt").mkdir()
    assert sources(find_files([str(tmp_path / "day2.txt"), str(tmp_path / "day*")])) == ["2", "1", "10"]


def test_a_name_with_brackets_is_no_glob(tmp_path):
    (tmp_path / "log [2].txt").write_text("1 2\n")
    assert sources(find_files([str(tmp_path / "log [2].txt")])) == ["1"]


def test_standard_input_can_be_read_again(monkeypatch):
    data = gzip.compress(b"a,b,02/01/1970\nb,c,13/01/1970\n")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    files = find_files(["-"])
    assert files[0].fingerprint == hashlib.sha256(data).hexdigest()
    assert sources(files) == sources(files) == ["a", "b"]


def test_a_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["1 2\n"], daemon=True).start()
    assert sources(find_files([str(pipe)])) == ["1"]


def test_a_file_that_grows_is_read_as_it_was_found(tmp_path):
    (path := tmp_path / "log").write_text("1 2\n")
    files = find_files([str(path)])
    with path.open("a") as log:
        log.write("3 4\n")
    assert (sources(files), files[0].fingerprint) == (["1"], hashlib.sha256(b"1 2\n").hexdigest())


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "No such file"), ("absent*", "no file matches"), ("", "is a directory"), ("/dev/zero", "neither")],
)
def test_what_is_no_file_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        find_files([str(tmp_path / name)])


@pytest.mark.parametrize("columns", ["src", "src,dst,weight", "src,dst,src", "src=a,dst", "src=a,dst=b,_=c", ""])
def test_wrong_roles_are_refused(columns):
    with pytest.raises(ValueError, match="src"):
        parse_columns(columns)


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("1 2\n", "src,dst,time", "column 3, but the rows have only 2"),
        ("1 2\n", "src=a,dst=b", "no header"),
        ("from,to\n1,2\n", "src=from,dst=too", "no columns are named 'too'; it has 'from', 'to'"),
        ("from,to\n1,2\n", "src=from,dst=from", "two roles"),
    ],
)
def test_roles_that_do_not_fit_the_file_are_refused(content, columns, message):
    with pytest.raises(InputError, match=message):
        events(content, columns=columns)


def test_names_in_the_flag_make_their_line_the_header():
    assert events("Notes\nred,green\nann,bo\n", columns="src=green,dst=red") == [("bo", "ann", "+", 0)]


def test_the_settings_load_without_the_reader():
    code = "import sys; from schemas.log_settings import LogSettings; print('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
