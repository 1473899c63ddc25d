"""The graph formats, read with no flags, and what is said of a damaged or a doubtful file."""

# ruff: noqa: E501 - a file reads best on one line

import bz2
import gzip
import logging
import subprocess
import sys

import pytest

from operators.decode.logs import read_log
from operators.decode.logs.formats import text
from operators.decode.logs.formats.graphs import GRAPH_FORMATS
from schemas.errors import InputError
from schemas.log_settings import FORMATS, LogSettings
from tests.operators.decode.logs.graphs.samples import NETWORKX, SAMPLES, drawn, gexf, graph
from tests.operators.decode.logs.reading import log_file, tables

RING = "12 12\n" + "".join(f"{(vertex - 1) % 12 + 1} {(vertex + 1) % 12 + 1}\n" for vertex in range(12))


def warnings_in(caplog):
    return "\n".join(record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)


def timeline(content, **settings):
    table = tables(content, **settings)[0]
    seconds = [time / 1e6 for time in table["time"].cast("int64").to_pylist()]
    rows = zip(table["src"].to_pylist(), table["dst"].to_pylist(), table["op"].to_pylist(), seconds, strict=True)
    return " ".join(f"{src}{('+' + dst, '-' + dst, '!', '*')[op]}@{time:.15g}" for src, dst, op, time in rows)


def test_every_format_has_a_name_and_a_sample():
    assert {*FORMATS} - {"edges", "xlsx"} == {*GRAPH_FORMATS} == {name for name, _, _ in SAMPLES.values()}


@pytest.mark.parametrize("sample", SAMPLES)
def test_it_is_read_however_it_is_stored(sample, caplog):
    name, content, expected = SAMPLES[sample]
    caplog.set_level(logging.INFO)
    assert graph(content) == graph(content, format=name) == drawn(expected)
    assert GRAPH_FORMATS[name].TITLE.removeprefix("an ") in caplog.text
    for stored in (
        *(content.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1")),
        *(content.replace("\n", end).encode() for end in ("\r\n", "\r")),
        *(compress(content.encode()) for compress in (gzip.compress, bz2.compress)),
    ):
        assert graph(stored) == drawn(expected), stored
    assert warnings_in(caplog) == ""


@pytest.mark.parametrize(
    ("name", "vertices", "edges"),
    [("metis-ring.graph", 24, 24), ("metis-weighted.graph", 5, 6), ("networkx-adjlist.txt", 6, 9), ("tgf.tgf", 12, 30)],
)
def test_the_collected_cases(datasets, name, vertices, edges):
    assert tuple(map(len, graph((datasets / "cases" / name).read_bytes()))) == (vertices, edges)


def test_each_edge_of_metis_is_one_event_also_across_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 16)
    assert tables(RING)[0].num_rows == 12
    assert graph(RING) == drawn(" ".join(f"{vertex + 1}-{(vertex + 1) % 12 + 1}" for vertex in range(12)))


def test_xml_is_read_in_the_code_page_that_it_declares():
    content = '<?xml version="1.0" encoding="windows-1251"?><graphml><graph><node id="Пётр"/></graph></graphml>'
    assert graph(content.encode("cp1251")) == graph(content.encode("utf-16")) == drawn("Пётр")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RING[:-5], "line 12: METIS's header declares 12 vertices, but the file ends after 11"),
        (RING.replace("\n4 6\n", "\n4 9\n"), "line 6: vertex 5 lists 9, but 9 does not list it back"),
        (RING.replace("\n4 6\n", "\n4 13\n"), "line 6: '13' is no vertex"),
        (RING + "1 2\n", "line 14: expected no more lines"),
        ("5 4 1\n2 7 3 8\n1 7 3 9\n1 8 2 9 5\n\n3 1", "line 4: expected a weight after each neighbor"),
        ("999999999 3\n2 3 4\n1\n1\n1\n", "line 1: it implies more vertices than the limit"),
        ("1: 2 3\n2: 3\n3: 4\n4 5\n", "line 4: expected a vertex, a colon"),
        (NETWORKX + "a 2\nb {}\n", "line 4: the vertex is said to have 2 neighbors, but 1 follow"),
        ("*Vertices 3\n1 a\n2 b\n", "line 1: .Vertices declares 3, but 2 follow"),
        ("*Vertices 2\n*Edges\n1 2\n2 3\n", "line 4: the edge ends at '3'"),
        ("*Vertices 2\n*Edges\n1 2\n2", "line 4: expected an edge"),
        ("*Vertices 2\n*Matrix\n0 1\n1", "line 2: expected a matrix of 2 by 2"),
        ("*Vertices 99999999999\n*Edges\n", "line 1: it implies more vertices than the limit"),
        ("1 a\n2 b\n#\n1 2\n2 1\n2 3\n", "line 6: the edge ends at '3'"),
        ("1 a\n2 b\n#\n1 2\n2 1\n2", "line 6: expected an edge of TGF"),
        ("# a\nb\nc\n# b\nc\nd e f\n", "line 6: expected LGL's"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1", "line 3: the bracket of 'edge' is never closed"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 ] ]", "line 3: the edge has no target"),
        ('graph [\nnode [ id 1 label "a ] ]', "line 2: expected a key of GML"),
        ('<graphml>\n<graph>\n<node id="a"/>', "line 3: its XML is cut short"),
        ('<graphml>\n<graph>\n<node id="a&b"/></graph></graphml>', "line 3: its XML is damaged"),
        ("<graphml><graph>\n<hyperedge/></graph></graphml>", "line 2: it has a hyperedge"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml><graph><node id="&a;"/></graph></graphml>', "never expanded"),
        ('<!DOCTYPE g SYSTEM "g.dtd"><graphml><graph><node id="x&a;"/></graph></graphml>', "never expanded"),
        (gexf('<node id="a" start="soon"/>', ""), "line 3: cannot read the time 'soon'"),
        (gexf('<node id="a" start="5" end="4"/>', ""), "line 3: the end '4' is before the start"),
        ('{"nodes": [{"id": 1}],\n"links": [{"source": 1', "line 2: its JSON is cut short"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1}]}', "link 1 needs a `source` and a `target`"),
        ('{"nodes": [{"name": "a"}], "links": [{"source": 0, "target": 1}]}', "link 1: the edge ends at '1'"),
        ("// made by hand\ndigraph G\n{\n a -> b;\n}\n", "Graphviz DOT"),
        ("IheA@GUAo\n", "graph6"),
        ('<?xml version="1.0"?>\n<graph label="x"/>', "XGMML"),
    ],
    ids=lambda value: value[:30],
)
def test_a_damaged_or_unknown_file_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        graph(content)


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("3 6\n2 3\n1 3\n1 2\n", "could be METIS; give --format metis", "3-6 2-3 1-3 1-2"),
        ("3 3\n2 3\n1 3\n1 2\n", "read as METIS, but could be an edge list", "1-2 2-3 1-3"),
        ("4 6\n2 3 4\n1\n1\n1\n", "line 1 declares 6 edges, but the file lists 3", "1-2 1-3 1-4"),
        ("5 3\n2 3 4\n1\n1\n1\n", "line 5: METIS's header declares 5 vertices", "1-2 1-3 1-4 5"),
        (NETWORKX + "a b c\nb\n", "line 4: the edge ends at 'c'", "a-b a-c"),
        ("1 2\n2 3\n3 1\n#\n1 3\n", "could be TGF; give --format tgf", "1-2 2-3 1-3"),
        ("# 1\n2 7\n3 7\n# 2\n3 8\n", "could be LGL; give --format lgl", "2-7 3-7 3-8"),
        ("*Vertices 2\n1 a\n2 b\n", "may be cut short", "a b"),
        ("*Vertices 2\n*Edges\n1 2 1 [3-5]\n", "line 3 has times in brackets", "1-2"),
        ("*Vertices 1\n*Edges\n*Network b\n*Vertices 2\n", "only its first network", "1"),
        ('<graphml><graph><node id="a"/>\n<edge source="a" target="b"/></graph></graphml>', "line 2: the edge ends at 'b'", "a-b"),
        ('<graphml><graph><node id="a"/></graph>\n<graph><node id="b"/></graph></graphml>', "only its first graph", "a"),
    ],
    ids=lambda value: value[:30],
)  # fmt: skip
def test_a_doubt_is_a_warning(content, message, expected, caplog):
    assert graph(content) == drawn(expected)
    assert message in warnings_in(caplog)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 2 3 4\n2 5\n3 6 7\n4 8 9 10\n", "1-2 1-3 1-4 2-5 3-6 3-7 4-8 4-9 4-10"),
        ("algebra: ann bo\nbotany: bo\n", "algebra-ann algebra-bo botany-bo"),
        ("1 2 5\n2 1 3\n3 2 4\n4 3 5\n5 4 1\n", "1-2 2-3 3-4 4-5 5-1"),
    ],
)
def test_what_could_be_an_adjacency_list_is_refused_until_the_flag_says_so(content, expected):
    with pytest.raises(InputError, match="give --format adjacency or --format edges"):
        graph(content)
    assert graph(content, format="adjacency") == drawn(expected)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("2 0\n\n\n", "2-0"),
        ("3 2\n1 2\n2 3\n1 3\n", "1-2 2-3 1-3"),
        ("# edges\n1 2\n2 3\n", "1-2 2-3"),
        ("# monday\n1 2\n# tuesday\n2 3\n", "1-2 2-3"),
        ("# a\nann,bo\n# b\nbo,cy\n", "ann-bo bo-cy"),
        ("1 a\n2 b\n#\n3 a\n1 b\n", "1-a 2-b 3-a 1-b"),
        ("src dst\n#\n1 2\n", "1-2"),
        ("1 2\n2 3\n#\n", "1-2 2-3"),
        ("% sym posweighted\n1 2 3\n2 3\n3 1 2\n", "1-2 2-3 1-3"),
        (NETWORKX + "1 2 {}\n1 3 {}\n", "1-2 1-3"),
        ("src,dst,subject\na,b,Re: b\nb,a,Re: a\nc,a,Re: a\nd,a,Re: b\n", "a-b a-c a-d"),
        ("graph tree\ngraph node\n", "graph-tree graph-node"),
        ('{"src": 1, "dst": 2, "links": []}\n{"src": 1, "dst": 3}', "1-2 1-3"),
    ],
)  # fmt: skip
def test_an_edge_list_that_looks_a_little_like_a_graph_format_stays_one(content, expected, caplog):
    assert graph(content) == drawn(expected)
    assert "--format" not in warnings_in(caplog)


def test_lists_after_a_relation_are_not_offered_as_an_adjacency_list():
    with pytest.raises(InputError) as refusal:
        graph("a pp b c\nb pp c\nc pp d e a\nd pp e\ne pp a\nf pp a b\n")
    assert "adjacency" not in str(refusal.value)


def test_flags_for_an_edge_list_overrule_the_evidence(caplog):
    assert ({"1", "3"} in graph(RING, format="edges")[1], warnings_in(caplog)) == (True, "")
    assert {"1", "3"} in graph(RING, columns="src,dst")[1]
    assert "could be METIS" in warnings_in(caplog)
    with pytest.raises(InputError, match="it is Pajek, which has no columns"):
        graph("*Vertices 2\n*Edges\n1 2\n", columns="src,dst")


@pytest.mark.parametrize("name", sorted({*FORMATS} - {"edges", "adjacency"}))
def test_a_wrong_format_is_refused(name):
    with pytest.raises(InputError):
        graph("src,dst\nann,bo\n", format=name)


A_B = '<node id="a"/><node id="b"/>'


@pytest.mark.parametrize(
    ("nodes", "edges", "expected"),
    [
        (A_B, '<edge source="a" target="b" start="2" end="5"/>', "a*@2 b*@2 a+b@2 a-b@5"),
        (A_B, '<edge source="a" target="b" startopen="2" endopen="Infinity"/>', "a*@2 b*@2 a+b@2"),
        (A_B, '<edge source="a" target="b" end="5"/>', "a*@5 b*@5 a+b@5 a-b@5"),
        (A_B, '<edge source="a" target="b" timestamps="&lt;[1, 3]&gt;"/>', "a*@1 b*@1 a+b@1 a+b@3"),
        (A_B, '<edge source="a" target="b"><spells><spell timestamp="3"/></spells></edge>', "a*@3 b*@3 a+b@3"),
        (A_B, '<edge source="a" target="b" start="1" end="9"><spells><spell start="1" end="2"/><spell start="2" end="3"/></spells></edge>', "a*@1 b*@1 a+b@1 a+b@2 a-b@3"),
        (A_B, '<edge source="a" target="b" start="1" end="3"/><edge source="b" target="a" start="2"/>', "a*@1 b*@1 a+b@1 b+a@2"),
        ('<node id="a"/><node id="b" intervals="[1,2];[4,Infinity]"/>', '<edge source="a" target="b"/>', "a*@1 b*@1 a+b@1 a-b@2 b!@2 b*@4 a+b@4"),
        ('<node id="a"><attvalues><attvalue for="0" value="1" start="7" end="8"/></attvalues></node>', "", "a*@0"),
    ],
    ids=range(9),
)  # fmt: skip
def test_the_times_of_gexf(nodes, edges, expected):
    assert timeline(gexf(nodes, edges)) == expected


def test_gexf_has_dates_and_slices():
    assert timeline(gexf('<node id="a" start="1970-01-02" end="1971"/>', "", 'timeformat="date"')) == "a*@86400 a!@31536000"  # fmt: skip
    assert timeline(gexf('<node id="a" start="1970-01-01T01:00:07+01:00"/>', "", 'timeformat="dateTime"')) == "a*@7"
    assert timeline(gexf('<node id="a"/>', "", 'mode="slice" timestamp="7"')) == "a*@7"
    assert timeline(gexf('<node id="a" start="7"/>', ""), time_unit="ms") == "a*@0.007"


def test_sides(caplog):
    two_mode = "*Vertices 5 2\n*Edges\n1 3\n4 1\n"
    assert graph(two_mode, bipartite=True) == drawn("L:1-R:3 L:1-R:4 L:2 R:5")
    assert graph(two_mode, model="shared") == drawn("L:1-R:3 L:1-R:4 L:2")
    assert graph("1: 1 2\n2:\n", model="shared") == drawn("L:1-R:1 L:1-R:2 L:2")
    assert warnings_in(caplog) == ""
    graph("*Vertices 3\n*Edges\n1 2\n2 3\n", bipartite=True)
    assert "'2' is the first end of one edge and the second of another" in warnings_in(caplog)
    with pytest.raises(InputError, match="no first end"):
        graph(RING, bipartite=True)


def test_an_edge_to_an_undeclared_vertex_can_be_set_aside():
    events, rejected = tables("*Vertices 3\n*Edges\n1 2\n3 4\n", on_error="skip")
    assert (events["src"].to_pylist(), rejected.column(0).to_pylist()) == (["1", "3"], ["log, line 4"])


def test_of_a_grown_file_only_the_new_lines_are_read_unless_they_change_its_format():
    def added(old, new):
        chunks = read_log([log_file(old + new).part(len(old), None)], LogSettings())
        return [src for chunk in chunks for src in chunk.events["src"].to_pylist()]

    assert added(NETWORKX + "a b\nb\nc\n", "d a\ne\n") == ["d", "e"]
    assert added(RING, "\n") == added('{"nodes": [1, 2, 3], "links": [[1, 2], [2, 3]]}\n', "\n") == []
    with pytest.raises(InputError, match="it has grown into TGF"):
        added("1 ann\n2 bo\n", "#\n1 2\n")


def test_reading_csv_imports_no_library_of_another_format():
    code = "import sys; from tests.operators.decode.logs.reading import brief; brief('1,2'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"openpyxl", "networkx", "igraph"} & set(modules)
