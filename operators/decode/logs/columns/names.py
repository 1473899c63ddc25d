"""What the usual names of columns mean."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import permutations, zip_longest


def _any_of(words: str) -> str:
    return "(?:" + "|".join(words.split()) + ")"


_VERTEX = _any_of(
    "ids? idx nodes? vertex users? names? key account address addr ip number no person actor author member host "
    "player agent entity page item product movie friend neighbou?r contact peer protein gene character city airport "
    "station domain url device customer employee student word tag group team endpoint end"
)
_TASK = _any_of("task job exam course class lecture meeting shift")
_RESOURCE = _any_of("resource student machine room teacher worker lock")
# Further words that headers use for the things in a column, also in a few other languages.
_THING = _any_of(
    "manager boss supervisor advisor mentor mentee buyer seller client server vendor supplier lender borrower owner "
    "winner loser home away doctor patient drug disease paper book film artist song company project department "
    "country state region school subject category package dependency module file prerequisite colleague partner "
    "mitarbeiter chef schüler lehrer kurs kunde produkt absender empfänger knoten freund stadt nutzer benutzer "
    "employé étudiant élève cours produit expéditeur destinataire cible ami ville utilisateur "
    "empleado jefe estudiante alumno aluno curso cliente producto origen origem destino amigo usuario nombre nom nome"
)
_SOURCE = _any_of("src source from sender origin orig caller follower parent ego citing payer rater quelle von")
_TARGET = _any_of(
    "dst dest destination target tgt trg to receiver recipient callee followee followed following child alter "
    "cited payee ratee sink ziel nach"
)
_PAIRS = [
    pair.split("-")
    for pair in "src-dst source-target from-to u-v u-i i-j s-t s-d h-t head-tail subject-object left-right".split()  # noqa: SIM905
]
_SUFFIXES = ([("1", "2")], [("a", "b")], [("i", "j")], [("u", "v")], [("0", "1")], [("x", "y")], [("one", "two")])
_UNIT = _any_of("s secs? seconds? ms millis milliseconds? us micros microseconds? ns nanos nanoseconds? utc")
_STAMP = _any_of("timestamps? ts datetime unixtime epoch unix eventtime unixts epochtime unixtimestamp")
_TIMELY = _any_of(
    "time date day year month week step tick snapshot when "
    "created updated sent at since start timeset datum zeit fecha hora"
)

# Names for the time, from the surest down.
TIME_NAMES = (
    rf"time(?: {_UNIT})?",
    rf"(?:{_STAMP}|time stamp|date time|(?:event|unix|epoch) (?:time|ts|timestamp))(?: {_UNIT})?",
    rf"t(?: {_UNIT})?|date|when|datum|zeit|fecha|time ?step",
)
COARSE_TIME = "day|year|week|step|tick|snapshot|created(?: at)?"
MAYBE_TIME = rf"(?:.* )?(?:{_STAMP}|{_TIMELY})(?: .*)?"
OP = "op|ops|operation|opcode|op (?:type|code)|operation type"
MAYBE_OP = r"(?:(?:event|edge|change|update|action) )?(?:action|event|type|kind|change|update|status|command|cmd|mode)"
DELETION_FLAG = r"(?:is )?(?:deleted?|removed?|deletion|added|insert(?:ed)?)(?: at| on| time| date)?"
MEASURE = (
    r"(?:.* )?(?:weights?|w|rating|sign|score|value|amount|count|cost|distance|length|duration|capacity|label|"
    r"strength|freq|frequency|bytes|size)(?: .*)?"
)
ROW_NUMBER = r"|#|index|idx|row(?: id| number| names?)?|unnamed \d+|index level \d+|(?:edge|event|action) ?(?:id|idx)"
PLACEHOLDER = r"(?:(?:v|x|c|f|col|column|field|var) )?\d+|[a-z]"


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """The name as lowercase words: `FromNodeId` and `from_node_id` are both `from node id`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:100]).replace("μ", "u"))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


def named(names: Sequence[str], pattern: str, among: Iterable[int]) -> list[int]:
    return [column for column in among if re.fullmatch(pattern, plain(names[column]))]


def is_usual(name: str) -> bool:
    """Whether columns are commonly called so."""
    patterns = (
        *TIME_NAMES,
        COARSE_TIME,
        OP,
        MAYBE_OP,
        MEASURE,
        "index",
        rf"(?:(?:{_VERTEX}|{_SOURCE}|{_TARGET}) ?){{1,4}}[12ab]?",
    )
    return any(re.fullmatch(pattern, plain(name)) for pattern in patterns)


def is_familiar(name: str) -> bool:
    """Whether the name is a usual one, or is made of words for the kinds of thing that a column holds."""
    word = f"(?:{_VERTEX}|{_TASK}|{_RESOURCE}|{_THING})s?"
    return is_usual(name) or re.fullmatch(rf"{word}(?: (?:{word}|code|[12ab])){{0,2}}", plain(name)) is not None


def neo4j_spaces(names: Sequence[str]) -> dict[str, tuple[int, str]]:
    """The column and the id space of each of `ID`, `START_ID` and `END_ID` in a header for Neo4j's import."""
    fields = (re.fullmatch(r"[^:]*:((?:START_|END_)?ID)(?:\(([^()]*)\))?(?:\{.*\})?", name[:300]) for name in names)
    return {field[1]: (column, field[2] or "") for column, field in enumerate(fields) if field}


def is_an_end(name: str) -> bool:
    """Whether the name can only mean one end of an edge, so that the other end must be named too."""
    return plain(name) in ("src", "source", "dst", "target", "dest", "destination")


def named_ends(names: Sequence[str], among: Sequence[int]) -> tuple[int, int] | None:
    """The columns that the names make src and dst, if they leave no doubt."""
    if {"START_ID", "END_ID"} <= set(spaces := neo4j_spaces(names[:200])):
        return spaces["START_ID"][0], spaces["END_ID"][0]
    among = [
        column for column in among[:200] if not re.fullmatch(r"(?:.* )?(?:time|date|valid).*", plain(names[column]))
    ]

    def ends(source: str, target: str) -> tuple[int, int] | None:
        sources, targets = named(names, source, among), named(names, target, among)
        return (sources[0], targets[0]) if len(sources) == len(targets) == 1 and sources != targets else None

    pairs = [found for source, target in _PAIRS if (found := ends(source, target))]
    around = f"(?:{_VERTEX} ?){{0,3}}"
    for found in (
        ends("src", "dst"),
        ends("(?:id )?orig h", "(?:id )?resp h") or ends("c ip", "s ip"),  # the hosts in Zeek's and in W3C logs
        ends(*(f"{around}{word} ?{around}" for word in (_SOURCE, _TARGET))),
        ends(*(f"(?:{word}) ?(?:id|node id|vertex id)" for word in (f"{_SOURCE}|start", f"{_TARGET}|end"))),
        pairs[0] if len(pairs) == 1 else None,
        _numbered_ends(names, among),
        ends(*(rf"(?:.* )?{word}(?: .*)?" for word in (_SOURCE, _TARGET))),
        ends(*(rf"{word} (?:.* )?(?:id|node|vertex)" for word in (f"(?:{_SOURCE}|start)", f"(?:{_TARGET}|end)"))),
    ):
        if found:
            return found
    return None


def task_and_resource(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns that the names make a task's and a resource's, if there is just one of each."""
    columns = range(min(len(names), 200))
    tasks, resources = (named(names, f"{word}s?(?: ?(?:id|name|code))?", columns) for word in (_TASK, _RESOURCE))
    return (tasks[0], resources[0]) if len(tasks) == len(resources) == 1 else None


def _numbered_ends(names: Sequence[str], among: Sequence[int]) -> tuple[int, int] | None:
    """Such as `node1` and `node2`, or `user_a_id` and `user_b_id`."""
    words = {column: plain(names[column]).split() for column in among[:40] if not named(names, MEASURE, [column])}
    words = {column: name for column, name in words.items() if any(re.fullmatch(_VERTEX, word) for word in name)}
    found = [
        (first, second)
        for first, second in permutations(words, 2)
        if [pair for pair in zip_longest(words[first], words[second]) if pair[0] != pair[1]] in _SUFFIXES
    ]
    return found[0] if len(found) == 1 else None


def stated_unit(name: str) -> str | None:
    """The unit in a name such as `time_ms` or `timestamp (microseconds)`."""
    units = {"ms": r"ms|milli\w*", "us": r"us|micro\w*", "ns": r"ns|nano\w*"}
    return next((unit for unit, word in units.items() if re.search(rf" (?:{word})$", plain(name))), None)
