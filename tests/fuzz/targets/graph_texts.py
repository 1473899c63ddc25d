"""Pajek, TGF, LGL and GML, as they are detected and as `--format` reads them."""

from tests.fuzz.graph_files import read_as, samples_of

NAMES = ("pajek", "tgf", "lgl", "gml")


def seeds():
    return samples_of(NAMES)


def parse(data):
    read_as(NAMES, data)
