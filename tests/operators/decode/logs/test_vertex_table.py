"""The table of --vertices."""

import pyarrow as pa
import pytest

from chromastream_client.tables import COLORING
from operators.decode.logs.vertex_table import find_vertex_table, read_vertex_table
from pipelines.tail.rows import csv_lines, json_lines
from schemas.errors import InputError
from schemas.log_settings import LogSettings


@pytest.fixture
def read(tmp_path):
    def read(text, **settings):
        (tmp_path / "plan").write_bytes(text.encode())
        table = read_vertex_table(find_vertex_table(str(tmp_path / "plan")), LogSettings(**settings))
        return dict(zip(*table.to_pydict().values(), strict=True))

    return read


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("vertex\ntask 1\n\n#2\n", {"task 1": ";", "#2": ";"}),
        ("vertex,color,allowed\n", {}),
        ("vertex,color,allowed\na,1,0 1 2\nb,,3\nc\n", {"a": "1;0 1 2", "b": ";3", "c": ";"}),
        ('# sites\nColor;Vertex;site;allowed\n1.0;a;x;"[1, 2]"\n# fixed\n;b;y;\n', {"a": "1;1 2", "b": ";"}),
        ("```csv\nvertex,color\n```,1\n```\n", {"```": "1;"}),
        ("vertex  color\na  1\n007  2\n", {"a": "1;", "007": "2;"}),
        ('{"vertex": 7}\n{"vertex": "b", "allowed": [2, 1]}\n', {"7": ";", "b": ";1 2"}),
    ],
)
def test_tables_as_people_write_them(read, text, rows):
    assert read(text) == rows


@pytest.mark.parametrize("lines", [csv_lines, json_lines])
def test_what_tail_prints_comes_back_as_it_was(read, lines):
    names = [
        "=1+1",
        "-a",
        "-1",
        "'q",
        "''",
        "@x",
        " pad ",
        "a,b",
        'q"',
        "# c",
        "#d",
        "%",
        "two\nlines",
        "vertex",
        "NA",
        "é",
    ]
    coloring = pa.table([names, range(len(names))], schema=COLORING)
    assert read("".join(lines([coloring], COLORING))) == {name: f"{color};" for color, name in enumerate(names)}


def test_a_last_row_that_may_be_a_sum_is_read_with_a_warning(read, caplog):
    assert [*read("vertex,color\na,1\nTotal,1\n")] == ["a", "Total"]
    assert "its last row is read as the vertex 'Total'" in caplog.text


def test_a_vertex_without_a_side_is_on_the_left(read):
    assert [*read("vertex\n1\nR:1\nL:2\n", bipartite=True)] == ["L:1", "R:1", "L:2"]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("vertex,color\na,1\nb,2\n\na,1\n", "plan, line 5: the vertex 'a' is already in line 2"),
        ("vertex,color\na,1\nb,4\n", "plan, line 3: color is 4, but --max-colors 4 allows only 0 to 3"),
        ("vertex,allowed\na,[]\n", "plan, line 2: allowed is an empty list"),
        ("vertex,allowed\na,1 x\n", "plan, line 2: allowed is '1 x', but it must be whole numbers"),
        ("vertex,allowed\na,1,2\n", "plan, line 2: expected 2 fields, but the line has 3"),
        ("vertex,color\n,1\n", "plan, line 2: vertex is empty"),
        ("a,1\nb,2\n", "plan: it needs a header that names one column `vertex`"),
        ("", "plan: it needs a header"),
        ('{"id": 1}\n', "needs a header .* it has 'id'"),
    ],
)
def test_a_bad_table_is_refused_whole(read, text, error):
    with pytest.raises(InputError, match=error):
        read(text, max_colors=4, on_error="skip")
