"""Random graphs, written in ways that mislead a guess and in ways that must not. The graph is the oracle."""

# ruff: noqa: E501 - a way to write a log reads best on one line

import random
from datetime import date, timedelta

import pytest

from tests.operators.decode.logs.outcomes import leads_to, outcome

T = 1_700_000_000
SYLLABLES = [first + second for first in "bdfgklmnprstvz" for second in "aeiou"]


def word(number):
    return SYLLABLES[number % 70] + SYLLABLES[(number // 70 + 3 * number) % 70] + "x"


NUMBERS = {"from 0": str, "from 1": lambda v: str(v + 1), "large": lambda v: str(5000 + 7 * v)}
MARKED = {
    "series": "u{}".format,
    "addresses": lambda v: f"10.0.{v // 250}.{v % 250}",
    "mail": lambda v: f"{word(v)}@example.org",
}
WORDS = {"lower": word, "title": lambda v: word(v).title(), "upper": lambda v: word(v).upper()}
TEXTS = MARKED | WORDS
IDS = NUMBERS | TEXTS
SEPARATORS = [",", "\t", ";", " ", "|"]
HEADERS = [
    "Trainer Athlete",
    "Pflanze Bestäuber",
    "prédateur proie",
    "kto komu",
    "Кто Кому",
    "発信 着信",
    "LENDING OWING",
]


def day(row):
    return str(date(2021, 1, 1) + timedelta(row))


def weight(rng):
    return f"{rng.uniform(0.01, 3):.4f}"


class Log:
    """A connected random graph with about three edges to a vertex, and a way to write it."""

    def __init__(self, seed, rows, styles):
        self.rng = rng = random.Random(seed)
        name, vertices = styles[rng.choice(sorted(styles))], max(5, rows // 3)
        self.separator = rng.choice(SEPARATORS)
        self.pairs = [tuple(map(name, rng.sample(range(vertices), 2))) for _ in range(rows)]

    def written(self, row, *top, separator=None):
        """`row` gives the fields for an edge's number and its two ids. Each line of `top` has spaces between its own."""
        rows = [*map(str.split, top), *(row(number, *pair) for number, pair in enumerate(self.pairs))]
        return "".join((separator or self.separator).join(map(str, fields)) + "\n" for fields in rows)

    def renamed(self, source, target=None):
        self.pairs = [(source(a), (target or source)(b)) for a, b in self.pairs]
        return self

    def is_read(self, result):
        return result.edges == set(map(frozenset, self.pairs))


def plain(_, a, b):
    return a, b


def timed(row, a, b):
    return a, b, T + 60 * row


def counts(log):
    return len({end for pair in log.pairs for end in pair}), len(log.pairs)


# fmt: off
# Each kind: its styles of id, and how it is written.
READ = {
    "a pair": (IDS, lambda log: log.written(plain)),
    "with times": (IDS, lambda log: log.written(timed)),
    "with dates": (IDS, lambda log: log.written(lambda n, a, b: (a, b, day(n)))),
    "time first": (IDS, lambda log: log.written(lambda n, a, b: (T + 60 * n, a, b))),
    "a rating and a time": (IDS, lambda log: log.written(lambda n, a, b: (a, b, log.rng.randint(1, 5), T + n))),
    "a label": (IDS, lambda log: log.written(lambda n, a, b: (a, b, log.rng.choice(["call", "mail", "visit"])))),
    "a row's name last": (IDS, lambda log: log.written(lambda n, a, b: (a, b, f"TX{n}", T + n))),
    "usual names": (IDS, lambda log: log.written(lambda n, a, b: (a, b, weight(log.rng)), "source target weight")),
    "two sides": (TEXTS, lambda log: log.renamed(str, "item{}".format).written(timed)),
    "two sides, rated": (NUMBERS, lambda log: log.renamed(str, "900{}".format).written(lambda n, a, b: (a, b, log.rng.randint(1, 5), T + n))),
    "names with spaces": (WORDS, lambda log: log.renamed(lambda v: f"{v} {v[::-1]}").written(plain, separator=",")),
    "names with commas": (WORDS, lambda log: log.renamed(lambda v: f"{v}, {v[::-1]}").written(plain, separator="\t")),
    "a dash for no value": (IDS, lambda log: log.written(lambda n, a, b: (a, b, "-" if n % 5 else "http"), "src dst service")),
    "a header above marked ids": (MARKED | NUMBERS, lambda log: log.written(plain, log.rng.choice(HEADERS))),
    "a header in another case": ({"lower": word}, lambda log: log.written(plain, "Trainer Athlete")),
    "a header of familiar words": (IDS, lambda log: log.written(plain, log.rng.choice(["buyer seller", "Lehrer Kurs"]))),
    "a header and times": (IDS, lambda log: log.written(timed, log.rng.choice(HEADERS) + " Wann")),
    "a name for all last fields": (IDS, lambda log: log.written(lambda n, a, b: (a, b, 36 * n, 0, *(weight(log.rng) for _ in "1234")), "user page timestamp label embedding")),
    "Zeek": (IDS, lambda log: "#separator \\x09\n" + log.written(lambda n, a, b: (T + n, f"C{n}x", a, 1024 + n, b, 53, "-"), "#path dns", "#fields ts uid id.orig_h id.orig_p id.resp_h id.resp_p service", "#types a b c d e f g", separator="\t") + "#close\t2024-01-01\n"),
    "a row's name first": (TEXTS, lambda log: log.written(lambda n, a, b: (f"TX-{n}", a, b))),
    "a row's name first, and times": (IDS, lambda log: log.written(lambda n, a, b: (f"TX-{n}", a, b, T + n))),
    "a row's name in a header": (TEXTS, lambda log: log.written(lambda n, a, b: (f"B{n}", a, b), "Buchung Zahler Nehmer")),
    "a weight between": (IDS, lambda log: log.written(lambda n, a, b: (a, weight(log.rng), b))),
    "a whole weight between": (TEXTS, lambda log: log.written(lambda n, a, b: (a, log.rng.randint(2, 99), b))),
    "a relation between": (TEXTS, lambda log: log.written(lambda n, a, b: (a, "pp", b))),
    "a time between": (TEXTS, lambda log: log.written(lambda n, a, b: (a, T + log.rng.randrange(10**6), b))),
    "a sign between": (IDS, lambda log: log.written(plain, separator=log.rng.choice([" - ", " – ", " -- ", " <-> ", " : "]))),
    "a dash, and times": (IDS, lambda log: log.written(lambda n, a, b: (a, "-", b, T + n), separator=" ")),
    "dashes throughout": (IDS, lambda log: log.written(timed, separator=" - ")),
    "a dash in the header too": (IDS, lambda log: log.written(plain, "From To", separator=" - ")),
    "counts above text": (TEXTS, lambda log: log.written(plain, "{} {}".format(*counts(log)))),
    "a dash between long names": (WORDS, lambda log: log.renamed(lambda v: f"New {v}").written(plain, separator=" - ")),
    "commas in ids": (IDS, lambda log: log.renamed("{},J".format).written(plain, separator=" ")),
    "tuples": (NUMBERS, lambda log: log.renamed("({}, 'a')".format).written(lambda n, a, b: (a, b, {"weight": n} if n % 2 else {}), separator=log.rng.choice(" ,\t"))),
    "a counter named time": (IDS, lambda log: log.written(lambda n, a, b: (a, b, n, day(n)), "src dst time datetime")),
    "the vertices counted": (TEXTS | {"from 0": str}, lambda log: log.written(plain, str(counts(log)[0]))),
    "both counted": (IDS, lambda log: log.written(plain, *map(str, counts(log)))),
}
ASKED = {
    "a header above words": (WORDS, lambda log: log.written(plain, log.rng.choice(HEADERS))),
    "a header above a dash": (WORDS, lambda log: log.written(plain, "Heim Gast", separator=" - ")),
    "dates under from and to": (IDS, lambda log: log.written(lambda n, a, b: (a, b, day(n), day(n + 90)), "guest host from to")),
    "years under from and to": (IDS, lambda log: log.written(lambda n, a, b: (1990 + n % 9, 2000 + n % 7, a, b), "from to guest host")),
    "a row's number first": (IDS, lambda log: log.written(lambda n, a, b: (n, a, b, weight(log.rng)))),
    "a row's number first, and times": (IDS, lambda log: log.written(lambda n, a, b: (n + 1, a, b, T + n))),
    "a row's number in a header": (IDS, lambda log: log.written(lambda n, a, b: (n + 1, a, b), "Nr Zahler Nehmer")),
    "an order's number first": (IDS, lambda log: log.written(lambda n, a, b: (70_000 + 3 * n, a, b, T + n))),
    "a weight first": (IDS, lambda log: log.written(lambda n, a, b: (weight(log.rng), a, b))),
    "a label first": (TEXTS, lambda log: log.written(lambda n, a, b: (log.rng.choice(["call", "mail"]), a, b))),
    "a weight between numbers": ({"large": NUMBERS["large"]}, lambda log: log.written(lambda n, a, b: (a, log.rng.randint(2, 9), b))),
    "a colon alone": (WORDS, lambda log: log.written(plain, separator=":")),
    "counts on one line": ({"from 1": NUMBERS["from 1"]}, lambda log: log.written(plain, "{} {}".format(*counts(log)))),
}
# fmt: on
SIZES = (12, 40, 2500)


@pytest.mark.parametrize("kind", READ)
def test_where_the_rows_settle_it_the_graph_is_read_without_a_word(kind):
    styles, write = READ[kind]
    for seed, rows in enumerate(SIZES):
        log = Log(f"{kind}{seed}", rows, styles)
        result = outcome(content := write(log))
        assert (result.said, log.is_read(result)) == ("", True), content[:200]


@pytest.mark.parametrize("kind", ASKED)
def test_elsewhere_the_advice_leads_to_the_graph(kind):
    styles, write = ASKED[kind]
    for seed, rows in enumerate(SIZES):
        log = Log(f"{kind}{seed}", rows, styles)
        assert leads_to(content := write(log), log.is_read), content[:200]
