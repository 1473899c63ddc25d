import re
import subprocess
import sys
import time
from pathlib import Path

import pyarrow as pa
import pytest

from chromastream_client.directory.layout import file_name
from chromastream_client.tables import COLORING
from pipelines.consumer import ColorView, read_changelog
from schemas.errors import InputError
from tests import topics
from tests.changelogs import Writer


@pytest.fixture(params=["directory", "topic"])
def location(request, tmp_path):
    return tmp_path / "out" if request.param == "directory" else request.getfixturevalue("new_topic")()


def catch_up(view, writer):
    topics.eventually(lambda: view.poll(0.2) >= 0 and view.batch_id == len(writer.history) - 1)


def offset_of(url, batch_id):
    return next(record.offset for record in topics.consume(url) if ("batch_id", b"%d" % batch_id) in record.headers)


def test_batches_come_whole_and_in_order_from_any_start(location):
    with Writer(location) as writer:
        chunks = [writer.write(5, 0, 5), writer.write(5), writer.write(5, 5)]

    batches = list(read_changelog(location))
    assert [batch.id for batch in batches] == list(range(6))
    assert [batch.stats for batch in batches] == [row for chunk in chunks for row in chunk.batches.to_pylist()]
    assert pa.concat_tables(batch.deltas for batch in batches) == pa.concat_tables(chunk.deltas for chunk in chunks)
    assert all(set(batch.deltas["batch_id"].to_pylist()) <= {batch.id} for batch in batches)
    for start in range(8):
        assert list(read_changelog(location, start=start)) == batches[start:]


def test_following_goes_on_as_batches_are_written(location):
    with Writer(location) as writer:
        writer.write(5)
        batches = read_changelog(location, follow=True)
        assert next(batches).id == 0
        writer.write(5, 5)
        assert [next(batches).id, next(batches).id] == [1, 2]
        batches.close()


def test_a_view_may_be_opened_before_the_run_and_moves_only_when_polled(location):
    with ColorView(location) as view:
        assert (view.poll(0.05), view.batch_id, len(view), view.members(1)) == (0, -1, 0, set())
        with Writer(location) as writer:
            for sizes in ([9], [0, 9, 9], [9]):
                before = dict(view)
                writer.write(*sizes)
                assert view == before
                catch_up(view, writer)
                assert view == writer.history[-1]
                assert view.members(1) == {vertex for vertex, color in view.items() if color == 1}
    assert view.to_arrow().schema == COLORING
    assert view.to_arrow().to_pylist() == [{"vertex": v, "color": color} for v, color in sorted(view.items())]


def test_a_vertex_may_be_asked_for_as_a_number(tmp_path):
    with Writer(tmp_path) as writer:
        writer.write({"7": 2})
    view = ColorView(tmp_path)
    assert (view[7], "007" in view, view.get("x")) == (2, False, None)


def test_a_view_joins_by_the_snapshot_after_early_deltas_have_expired(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        writer.write(9, 9)
        writer.write(9)
        writer.snapshot()
        writer.write(9, 9)
    topics.expire(url, before=offset_of(url, 2))

    with ColorView(url) as view:
        assert view.batch_id == 4 and view == writer.history[4]
    with pytest.raises(InputError, match=r"batches 0 to 1 are missing.*newest snapshot.*from batch 2"):
        list(read_changelog(url))
    for before, missing in [(offset_of(url, 4), "3 to 3"), (-1, "3 to 4")]:
        topics.expire(url, before)
        with pytest.raises(InputError, match=f"batches {missing} are missing"):
            ColorView(url)


def test_a_view_that_retention_overtakes_fails_and_stays_proper(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        writer.write(9)
        view = ColorView(url)
        catch_up(view, writer)
        time.sleep(1)  # until the fetch that the client has sent ahead has come back empty
        writer.write(9)
        writer.write(9)
    topics.expire(url, before=offset_of(url, 2))

    for _ in range(2):
        with pytest.raises(InputError, match="batches 1 to 1 are missing"):
            view.poll(60)
    assert view.batch_id == 0 and view == writer.history[0]


def test_a_hole_in_the_batch_ids_is_an_error(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        writer.write(9)
        writer.chunk(9)
        writer.write(9)
    with pytest.raises(InputError, match="batches 1 to 1 are missing"):
        ColorView(url)


def test_a_missing_file_is_an_error(tmp_path):
    with Writer(tmp_path) as writer:
        writer.write(9)
    (tmp_path / file_name("batches", 0)).rename(tmp_path / file_name("batches", 1))
    with pytest.raises(InputError, match="batches 0 to 0 are missing"):
        ColorView(tmp_path)


def test_deltas_that_do_not_chain_are_an_error(tmp_path):
    with Writer(tmp_path) as writer:
        writer.write({"a": 0, "b": 1})
        view = ColorView(tmp_path)
        writer.history[-1]["b"] = 5
        writer.write({"a": 2, "b": 3})
    with pytest.raises(InputError, match=r"batch 1 .* recolors 'b' from 5, but its color was 1"):
        view.poll(60)
    assert view == {"a": 0, "b": 1}


def test_a_view_never_passes_from_one_run_into_the_next(location):
    with Writer(location) as writer:
        writer.write({"a": 0})
    view = ColorView(location)
    with Writer(location, run="two", discard=True) as writer:
        writer.write({"b": 0}, {"c": 0})
    with pytest.raises(InputError, match="overwritten by a new run"):
        view.poll(60)
    assert view == {"a": 0} and ColorView(location) == {"b": 0, "c": 0}


def test_a_place_without_a_changelog_is_named(location):
    with pytest.raises(InputError, match="there is no changelog at"):
        list(read_changelog(location))
    if isinstance(location, Path):
        location.mkdir()
        (location / "notes.txt").touch()
    else:
        topics.produce(location, [topics.event("a", "b")])
    with pytest.raises(InputError, match="is not a chromastream changelog"):
        ColorView(location)


def test_the_library_loads_no_beam():
    modules = "pipelines.consumer, chromastream_client.kafka.changelog, operators.kafka.source, operators.kafka.sink"
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; assert 'apache_beam' not in sys.modules"], check=True
    )


@pytest.mark.parametrize("example", [0, 1, 2], ids=["library", "asyncio", "plain client"])
def test_the_examples_in_the_docs_follow_a_topic(new_topic, tmp_path, example):
    url = new_topic()
    with Writer(url) as writer:
        writer.write({"alice": 0, "bob": 1}, 70_000, {"alice": 2, "bob": None})
    page = (Path(__file__).parents[2] / "docs" / "consumers.md").read_text()
    script = tmp_path / "example.py"
    script.write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[example])

    with subprocess.Popen([sys.executable, "-u", script, url], stdout=subprocess.PIPE, text=True) as process:
        try:
            line = next(line for line in process.stdout if line.startswith("batch 2:"))
        finally:
            process.kill()
    assert line == f"batch 2: {len(writer.history[2])} vertices, alice has color 2\n"
