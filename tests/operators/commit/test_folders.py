import os
import socket
import uuid

import boto3
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from moto.server import ThreadedMotoServer

from operators.beam.control_directory import open_control_directory
from operators.commit import file_store, folders, journal
from operators.commit.file_store import FileStore, s3_options_in
from operators.commit.folders import LocalFolder, open_folder, visible
from operators.commit.sink import FencedError
from pipelines import run
from schemas.errors import ChromastreamError
from tests.model import batches_of_log, random_events, write_log
from tests.runs import check_changelog, color_log, files_in


@pytest.fixture(scope="module")
def s3_flags():
    """Beam's options for a real S3-compatible server on loopback, with one bucket."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        # Beam makes a session for each call, which takes ten times as long as the call.
        session = boto3.Session()
        patch.setattr(boto3.session, "Session", lambda: session)
        session.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys).create_bucket(Bucket="states")
        yield [
            f"--s3_endpoint_url={endpoint}",
            "--s3_region_name=us-east-1",
            "--s3_access_key_id=dummy",
            "--s3_secret_access_key=dummy",
        ]
    server.stop()


@pytest.fixture
def s3(s3_flags):
    FileSystems.set_options(PipelineOptions(s3_flags))
    yield f"s3://states/{uuid.uuid4().hex}"
    FileSystems.set_options(None)


@pytest.fixture
def s3_options(s3_flags):
    return s3_options_in(PipelineOptions(s3_flags).get_all_options())


@pytest.fixture(params=["local", "s3", "one of Beam's"])
def place(request, tmp_path, monkeypatch):
    """A path and its options. Beam's own S3 client stands for its other file systems."""
    if request.param == "local":
        return str(tmp_path / "state"), {}
    if request.param != "s3":
        beam = file_store._BeamFileSystem()
        monkeypatch.setattr(FileStore, "_locate", lambda store, name: (beam, f"{store.path}/{name}".rstrip("/")))
    return request.getfixturevalue("s3"), request.getfixturevalue("s3_options")


def test_a_control_directory_carries_messages_and_leaves_nothing(place, s3_flags):
    with open_control_directory(place[0], 1, PipelineOptions(s3_flags)) as control_directory:
        assert control_directory.read_json("message") is None
        control_directory.write_json("message", {"text": "é"})
        assert control_directory.has("message") and control_directory.read_json("message") == {"text": "é"}
        assert {file.base_name: file.size for file in control_directory.files()} == {"message": 18, "open": 4}
    assert FileStore(*place).names() == []


def test_a_store_that_is_away_is_waited_for(s3, s3_options, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        options = s3_options | {"s3_endpoint_url": f"http://127.0.0.1:{unused.getsockname()[1]}"}
        monkeypatch.setattr(folders.time, "sleep", lambda _: options.update(s3_options))
        open_folder(s3, options).claim(1)
    assert open_folder(s3, s3_options).names() == [".attempt-1"]


def test_the_highest_epoch_alone_can_write(place):
    old, new = open_folder(*place), open_folder(*place)
    assert old.names() == []
    old.claim(5)
    old.write("one", [b"a", b"b"])
    new.claim(6)
    for refused in (lambda: old.write("two", [b"c"]), old.check, lambda: open_folder(*place).claim(4)):
        with pytest.raises(FencedError):
            refused()
    assert visible(new.names()) == ["one"]
    with new.open("one") as file:
        assert file.read() == b"ab"
    new.delete(["one"])
    with pytest.raises(FileNotFoundError):
        new.open("one")


def test_a_write_that_is_overtaken_in_the_middle_does_not_land(tmp_path, monkeypatch):
    old = LocalFolder(str(tmp_path))
    old.claim(1)

    def overtake(_):
        monkeypatch.undo()
        LocalFolder(str(tmp_path)).claim(2)

    monkeypatch.setattr(os, "fsync", overtake)
    with pytest.raises(FencedError):
        old.write("one", [b"a"])
    assert files_in(tmp_path) == {}


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    def filling_the_disk():
        yield b"new"
        raise OSError(28, "No space left on device")

    folder = LocalFolder(str(tmp_path))
    folder.claim(1)
    folder.write("one", [b"old"])
    with pytest.raises(ChromastreamError, match="one: No space left on device"):
        folder.write("one", filling_the_disk())
    assert files_in(tmp_path) == {tmp_path / "one": b"old"}


def test_a_run_resumes_from_a_snapshot_and_a_journal_on_s3(tmp_path, s3, s3_options, monkeypatch):
    monkeypatch.setattr(journal, "_MIN_SNAPSHOT_WEIGHT", 2 * journal._MIN_ENTRY_WEIGHT)
    events = random_events(4, 100, 12)
    color_log(tmp_path, events, groups=4, state_dir=s3, s3=s3_options)
    kinds = [name.partition(".")[2] for name in visible(open_folder(s3, s3_options).names())]
    assert kinds == ["snapshot", "snapshot-000000", "journal"]
    color_log(tmp_path, events, state_dir=s3, s3=s3_options)
    check_changelog(tmp_path, batches_of_log(events, 10))


def test_the_command_keeps_its_state_on_s3(tmp_path, s3, s3_flags, capsys):
    events = random_events(5, 50, 12)
    log = write_log(tmp_path / "log.csv", events)
    arguments = [f"--input={log}", f"--output={tmp_path / 'out'}", *s3_flags]
    assert run.main([*arguments, "--state-dir=s3://absent/state"]) != 0
    assert "s3://absent/state" in capsys.readouterr().err
    assert run.main([*arguments, f"--state-dir={s3}"]) == run.main([*arguments, f"--state-dir={s3}"]) == 0
    assert "Nothing to do" in capsys.readouterr().out
    check_changelog(tmp_path / "out", batches_of_log(events, 10_000))
