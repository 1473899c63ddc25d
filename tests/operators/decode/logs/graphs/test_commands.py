"""A graph file through the commands, and through later runs when it has grown or changed."""

from pipelines.consumer import ColorView
from tests.commands import chromastream
from tests.operators.decode.logs.graphs.samples import SAMPLES


def test_a_graph_that_grows_is_read_on_and_one_that_is_written_anew_is_in_doubt(tmp_path):
    (path := tmp_path / "graph").write_text(SAMPLES["TGF"][1])
    flags = ("--input", path, "--output", output := tmp_path / "colors")
    assert "TGF, vertices by their labels" in chromastream("run", *flags).stderr
    with path.open("a") as file:
        file.write("3 4\n")
    assert "only its new rows are read" in chromastream("run", *flags).stderr
    colors = ColorView(output)
    assert len(colors) == 5 and colors["di"] != colors["ed"]
    chromastream("verify", "--changelog", output, "--input", path)
    path.write_text(SAMPLES["LGL"][1])
    assert "it holds a whole graph" in chromastream("run", *flags, status=2).stderr
