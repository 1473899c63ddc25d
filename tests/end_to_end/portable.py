"""What the tests on portable runners share."""

from operators.commit.journal import Journal
from tests.topics import event, produce


def produce_events(topic, first, count, partitions):
    for partition in range(partitions):
        rows = range(first + partition, first + count, partitions)
        produce(topic, [event(row % 41, row * row % 97, time=row) for row in rows], partition)


def events_in(state):
    progress = Journal(str(state)).peek()
    return progress.counts["events"] if progress else 0
