"""`verify` on real runs of the models whose members differ by groups."""

import pytest

from pipelines import run, verify
from tests.pipelines.verify.group_changelogs import GROUP_MODELS, events_for, write_model_log
from tests.topics import event, name_of, produce, producer

each_model = pytest.mark.parametrize("model", GROUP_MODELS)


def color(model, source, output, *flags):
    arguments = ["--input", source, "--output", output, "--model", model, "--batch-size=9", "--quiet", *flags]
    assert run.main(list(map(str, arguments))) == 0


@pytest.fixture
def verdict(capsys):
    def verdict(inputs, changelog, status=0):
        capsys.readouterr()
        found = verify.main(["--input", *map(str, inputs), "--changelog", str(changelog)])
        printed = capsys.readouterr()
        assert found == status, printed
        return printed.err if status else printed.out

    return verdict


@each_model
@pytest.mark.parametrize(
    ("seed", "colors", "flags"),
    [
        (0, None, ["--algorithm=lvcu:effort=8"]),
        (1, None, ["--edge-ttl=60s", "--directed", "--balance"]),
        (2, 6, ["--edge-ttl=60s"]),
        (3, 4, ["--max-colors=4"]),
    ],
    ids=str,
)
def test_a_resumed_run_on_files_passes(verdict, tmp_path, model, seed, colors, flags):
    events, logs = events_for(model, seed, 400, 16, colors), []
    for name, some in ("first.csv", events[:200]), ("second.csv", events[200:]):
        logs.append(write_model_log(tmp_path / name, model, some))
        color(model, logs[-1], tmp_path / "out", *flags)
    assert "clique   the last batch" in verdict(logs, tmp_path / "out")


@pytest.mark.parametrize(
    ("model", "plan"),
    [
        ("distance-2", "vertex,color,allowed\n1,3,\n2,,0\nlone,,\n"),
        ("shared", "vertex,color,allowed\n1,3,\n2,,0\nlone,,\n"),
        ("edge", "vertex,other,color,allowed\n2,1,3,\n2,3,,0\n3,4,,\nlone,,,\n"),
    ],
    ids=GROUP_MODELS,
)
def test_a_starting_plan_passes(verdict, tmp_path, model, plan):
    log = write_model_log(tmp_path / "log.csv", model, events_for(model, 4, 200, 6))
    (tmp_path / "plan.csv").write_text(plan)
    color(model, log, tmp_path / "out", "--vertices", tmp_path / "plan.csv")
    assert "rules " in verdict([log], tmp_path / "out")


@pytest.mark.parametrize(
    ("model", "key", "member"),
    [("distance-2", "b", "vertex 'b'"), ("shared", "b", "task 'b'"), ("edge", '["b","é"]', "edge 'b' - 'é'")],
    ids=GROUP_MODELS,
)
def test_topics_and_their_table(verdict, new_topic, tmp_path, model, key, member):
    source, changelog, table = new_topic(1), new_topic(), new_topic(1, **{"cleanup.policy": "compact"})
    pairs = ("b", "é"), ('q"\\\x01\x7f', "é"), ("a", "b"), ("a", "é"), ("gone", "b")
    produce(source, [*(event(*pair, 1) for pair in pairs * 3), event("gone", "b", 2, op="delete")])
    color(model, source, changelog, "--stop-at-end", "--state-dir", tmp_path, "--table-topic", name_of(table))
    assert "holds the final coloring" in verdict([source], changelog)
    with producer(table) as client:
        client.send(name_of(table), None, key=key.encode(), partition=0).get()
    assert f"gives {member} no color" in verdict([source], changelog, status=1)
