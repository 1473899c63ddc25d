"""A target has `seeds()`, some sound inputs, and `parse(data)`, which may only raise if the parser is at fault."""

from pathlib import Path

TARGETS = (
    "logs",
    "packed_logs",
    "adjacency_lists",
    "graph_texts",
    "graph_xml",
    "graph_json_and_workbooks",
    "records",
    "changelog",
    "changelog_records",
    "state",
    "kafka_batches",
    "pool_requests",
)
FINDINGS = Path(__file__).parent.parent / "findings"
