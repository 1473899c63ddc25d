"""METIS and adjacency lists, as they are detected and as `--format` reads them."""

from tests.fuzz.graph_files import read_as, samples_of

NAMES = ("metis", "adjacency")


def seeds():
    return samples_of(NAMES)


def parse(data):
    read_as(NAMES, data)
