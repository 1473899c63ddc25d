"""The small cases that come with the real logs, each read with no flags. Their README gives the right results."""

import pytest

from tests.operators.decode.logs.outcomes import leads_to, outcome
from tests.operators.decode.logs.reading import brief, tables

EVENTS = {
    "number-like-ids.csv": "007+7@0 7.0+7@1",
    "null-like-ids.csv": "NA+null@0 null+nan@1",
    "hash-in-ids.txt": "c#+f#@0 f#+ocaml@1",
    "spaces-in-ids.tsv": "north gate+south gate@0 south gate+old mill@1",
    "fractional-times.csv": "3+4@1700000000.25 1+2@1700000000.75",
    "tied-times.csv": "1+2@5 1-2@5 3-4@5 3+4@5",
    "mixed-zones.csv": "3+4@1772352000 1+2@1772355600",
    "day-first.csv": "cy+di@1616694000 ann+bo@1617351300",
    "short-banner.mtx": "2+1@0 3+2@1",
    "byte-order-mark.csv": "1+2@0 3+1@1",
    "out.dynamic": "1+2@100 2+3@110 1-2@120",
    "out.signed": "1+2@100 2+3@110",
}
COUNTS = {
    "header-student-course.csv": (22, 30),
    "header-employee-manager.csv": (12, 30),
    "unknown-header-text-ids.csv": (12, 24),
    "zeek-conn.log": (12, 30),
    "neo4j-two-id-spaces.csv": (5, 4),
    "text-id-first-no-header.csv": (12, 30),
    "cytoscape-weighted.sif": (12, 24),
    "spaced-hyphen.txt": (12, 30),
    "networkx-grid-tuple-nodes.edgelist": (16, 24),
    "gephi-two-time-columns.csv": (12, 24),
    "vertex-count-first.txt": (12, 30),
    "pace-p-tw.gr": (12, 24),
}
WARNED = {
    "jodie-small-features.csv": "users and items share ids",
    "email-recipient-lists.csv": "several ids",
    "excel-error-cell-first-row.tsv": "'#N/A' looks like a spreadsheet's error",
}
REFUSED = {"day-or-month.csv": "--time-format", "edge-index-two-rows.csv": "transposed", "whatsapp-chat.txt": "a chat"}


@pytest.fixture
def case(datasets):
    return lambda name: (datasets / "cases" / name).read_bytes()


@pytest.mark.parametrize("name", EVENTS)
def test_the_events(case, name):
    assert brief(case(name)) == EVENTS[name]


@pytest.mark.parametrize("name", COUNTS)
def test_the_graph(case, name):
    result = outcome(case(name))
    assert (result.counts, result.said) == (COUNTS[name], "")


@pytest.mark.parametrize("name", ["from-to-are-dates.csv", "edge-id-first-no-header.txt"])
def test_the_first_advice_leads_to_the_graph(case, name):
    assert leads_to(case(name), lambda result: result.counts == (12, 30))
    assert outcome(case(name), **outcome(case(name)).advice[0]).counts == (12, 30)


@pytest.mark.parametrize("name", WARNED)
def test_the_warning(case, name):
    (warning,) = outcome(case(name)).warnings
    assert WARNED[name] in warning


@pytest.mark.parametrize("name", REFUSED)
def test_the_refusal(case, name):
    assert REFUSED[name] in outcome(case(name)).refusal


def test_what_the_counts_do_not_show(case):
    assert outcome(case("jodie-small-features.csv"), bipartite=True).counts == (22, 30)
    assert {time.year for time in outcome(case("gephi-two-time-columns.csv")).times} == {2021}
    assert outcome(case("zeek-conn.log")).times[0].timestamp() == 1700000000.123456
    assert len(outcome(case("excel-error-cell-first-row.tsv")).times) == 24


def test_no_real_log_gets_a_warning(datasets, caplog):
    logs = [path for path in datasets.iterdir() if path.is_file() and path.name != "README.md"]
    assert all(tables(path.read_bytes())[0].num_rows for path in logs)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []
