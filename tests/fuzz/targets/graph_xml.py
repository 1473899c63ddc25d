"""GraphML and GEXF, as they are detected and as `--format` reads them."""

from tests.fuzz.graph_files import read_as, samples_of

NAMES = ("graphml", "gexf")


def seeds():
    return samples_of(NAMES)


def parse(data):
    read_as(NAMES, data)
