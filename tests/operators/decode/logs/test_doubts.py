"""The flags that settle a guess, the formats that declare themselves, and what warnings and advice say."""

# ruff: noqa: E501 - a log reads best on one line

import pytest

from schemas.log_settings import LogSettings
from tests.operators.decode.logs.outcomes import outcome
from tests.operators.decode.logs.reading import brief

T = 1_700_000_000
RING = "ash oak\noak elm\nelm fir\nfir yew\nyew ash\nash elm\n"


def lines(row, count=30):
    return "".join(
        row.format(i=i, a=i * 7 % 11, b=(i * 5 + 3) % 13, t=T + i, d=i % 28 + 1) + "\n" for i in range(count)
    )


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        ("p,q\nq,r\n", {"header": "yes"}, "q+r@0"),
        ("0,1\n0,1\n1,2\n", {"header": "yes"}, "0+1@0 1+2@1"),
        ("All my calls\n\np q\nq r\n", {"header": "yes"}, "q+r@0"),
        ("one end other end\nash oak\n", {"header": "yes"}, "ash+oak@0"),
        ("wer,wen\nash,oak,x\n", {"header": "yes"}, "ash+oak@0"),
        ("# src dst\n1 2\n", {"header": "yes"}, "1+2@0"),
        ("src,dst\ndst,x\n", {"header": "no"}, "src+dst@0 dst+x@1"),
        ("# dst src\n1 2\n", {"header": "no"}, "1+2@0"),
        ("a,b c,d\n", {"separator": "space"}, "a,b+c,d@0"),
        ("a;b\tc,d\n", {"separator": ";"}, "a+b\tc,d@0"),
        ("a b\tc d\n", {"separator": "tab"}, "a b+c d@0"),
        ('Jean-Luc P - "Data - II"\n"a" - b\n', {"separator": " - "}, "Jean-Luc P+Data - II@0 a+b@1"),
        ("a:b::c\n", {"separator": "::"}, "a:b+c@0"),
        ("a→b\nb→c\n", {"separator": "→"}, "a+b@0 b+c@1"),
        ('a^"b^c"\nb^c\n', {"separator": "^"}, "a+b^c@0 b+c@1"),
        ("a\x01b\n" + "#" * 99, {"separator": "\\x01"}, "a+b@0"),
        ("1: 2\n", {"format": "edges"}, "1:+2@0"),
    ],
)
def test_a_flag_settles_a_guess(content, settings, expected):
    assert (brief(content, **settings), outcome(content, **settings).said) == (expected, "")


def test_a_separator_has_one_spelling_and_some_are_refused():
    parse = LogSettings.__dataclass_fields__["separator"].metadata["parse"]
    assert [parse(text) for text in ("\t", "\\t", "TAB", " ", "comma", " - ", "\\x1f")] == ["tab"] * 3 + ["space", ",", " - ", "\x1f"]  # fmt: skip
    for text in "", "tabs", '"', "\n", "\\x00", "-" * 9:
        with pytest.raises(ValueError, match="expected tab, space"):
            parse(text)


@pytest.mark.parametrize(
    ("content", "vertices", "edges"),
    [
        ("c x\np tw 5 2\n1 2\nc y\n2 4\n", "1 2 3 4 5", 2),
        ("p cep 3 0\n", "1 2 3", 0),
        ("p ocr 2 2 1\n1 3\n", "1 2 3 4", 1),
        ("p ocr 1 2 1 1\n1\n3\n2\n1 3\n", "1 2 3", 1),
        ("p edge 5 1\ne 1 2\n", "1 2", 1),
        ("%%MatrixMarket matrix coordinate pattern general\n5 5 1\n1 2\n", "1 2", 1),
        ("id:ID,name,color,:LABEL\n1,Ann,red,User\n2,Bo,,User\n", "1 2", 0),
        (":ID(City)\nOslo\n", "Oslo", 0),
        (":START_ID(A),:END_ID(A),:TYPE\n1,2,DELETED\n", "1 2", 1),
        (":TYPE;m:END_ID(Movie);u:START_ID(User)\nSAW;m1;u1\n", "m1 u1", 1),
        (":START_ID(User),:END_ID(Movie)\n1,1\n2,1\n", "Movie:1 User:1 User:2", 2),
        ("#Software: IIS\n#Fields: date time s-ip cs-method c-ip\n2024-01-01 00:00:01 10.0.0.1 GET 10.0.0.2\n", "10.0.0.1 10.0.0.2", 1),
    ],
)  # fmt: skip
def test_a_file_that_declares_itself(content, vertices, edges):
    result = outcome(content)
    assert (sorted(result.vertices), len(result.edges), result.said) == (vertices.split(), edges, "")


def test_the_files_of_a_neo4j_import_agree_on_their_ids():
    users, movies = "userId:ID(User),name\n1,Ann\n2,Bo\n3,Cy\n", "movieId:ID(Movie)\n1\n"
    result = outcome(users, movies, ":START_ID(User),:END_ID(User)\n1,2\n", ":START_ID(User),:END_ID(Movie)\n2,1\n")
    assert (result.vertices, len(result.edges)) == ({"User:1", "User:2", "User:3", "Movie:1"}, 2)
    assert brief(":START_ID(User),:END_ID(Movie)\n1,1\n", bipartite=True) == "L:1+R:1@0"


WARNED = {
    "an unfamiliar header": ("wer wen\n" + RING, "line 1 was read as an edge between 'wer' and 'wen'"),
    "a header that is a row": ("root hub\n" + lines("u{a} u{b}", 300) + "root u1\n", "'root' comes again as an id"),
    "days beside a counter": ("src,dst,timestamp,time\n" + lines("{a},{b},443{d:02}.5,{i}"), "time=timestamp"),
    "counts": ("5 6\n1 2\n2 3\n3 4\n4 5\n5 1\n1 3\n", "may count the vertices and the edges"),
    "a short header": ("user,item\n" + lines("{a},{b},1,{t}"), "line 1 was skipped as a title"),
    "a first row as a comment": (f"#x\t6\t{T}\n" + lines("{a}\t{b}\t{t}"), "line 1 was skipped as a comment"),
    "an error between spaces": (f"#N/A 6 {T}\n" + lines("{a} {b} {t}"), "line 1 was skipped as a comment"),
    "errors": ("#REF!,#REF!\n" + lines("{a},{b}"), "a spreadsheet's error"),
    "dates": ("from,to\n" + lines("2024-01-{d:02},2024-02-{d:02}"), "look like dates"),
    "decimals": (lines("{a}.{i}1,{b}.{i}7"), "look like decimals"),
    "no repeats": (lines("TX{i},u{a}"), "no id in column 1 ever repeats in 30 rows"),
    "no repeats, with a way out": (lines("TX{i},u{a},item{b}"), "--columns _,src,dst"),
    "a list": ("from,to\nash,oak;elm\noak,elm\nelm,ash\n", "'oak;elm' seem to hold a list"),
    "a list of others": (lines('p{a},"x{a}|x{b}"'), "several ids"),
    "a list between spaces": (lines("n{a}\tn{b} n{a}"), "several ids"),
    "a list in brackets": ("src,dst\nash,\"['oak', 'elm']\"\n", "several ids"),
    "a third id": ("a b c\nb c d\nc d e\nd e a\ne a b\n", "--format adjacency"),
    "a relation": (lines("gene{a}\tpd\tdrug{b}"), "--columns src,_,dst"),
    "a counter": ("src,dst,time,sent_at\n" + lines("{a},{b},{i},2024-01-{d:02}"), "--columns src=src,dst=dst,time=sent_at"),
    "PACE from 0": ("p tw 3 1\n0 1\n", "has others"),
}  # fmt: skip


@pytest.mark.parametrize("kind", WARNED)
def test_an_implausible_reading_is_warned_of(kind):
    content, warning = WARNED[kind]
    assert warning in "\n".join(outcome(content).warnings)


SILENT = {
    "a ring": RING,
    "a path": "".join(f"{i} {i + 1}\n" for i in range(50)),
    "a star": lines("hub,leaf{i}"),
    "a tree, weighted and timed": "".join(f"{i} {i // 2} {i % 3 + 1} {T + i}\n" for i in range(1, 60)),
    "ids that repeat only past the sample": "".join(f"a{i % 2500},b{i % 2600}\n" for i in range(3000)),
    "a first row that comes again past the sample": "wer wen\n" + RING * 400 + "wen ash\n",
    "a first row alone in its series": "u100 u101\n" + lines("u{a} u{b}"),
    "a first row alone among many such": "".join(f"{a}x {a}y\n" for a in ("ash", "oak", "elm", "fir", "yew")),
    "a few genes": "EGFR KRAS\nTP53 MDM2\nCDK4 RB1\nAKT1 MTOR\nJAK2 STAT3\n",
    "versions": lines("1.{a}.10,1.{b}.10"),
    "decimal codes": lines("25{a}.01,25{b}.01"),
    "surname first": '"Ash, Jo","Oak, Al"\n"Oak, Al","Elm, Jo"\n"Elm, Jo",Cher\n',
    "cities": "New York,York\nYork,New Haven\nNew Haven,Los Angeles\nNew York,Los Angeles\n",
    "a date and a word": lines("2024-01-{d:02} 10:00:00 u{a} u{b} Re:"),
    "two wide rows": f"1,2,{T},call,0.5,x,x\n2,3,{T + 1},call,0.5,x,x\n",
    "a duration beside the time": "src,dst,time,born\n" + lines("{a},{b},{i},19{b:02}-01-01"),
    "deletes alone": lines("- {a} {b}"),
    "a count in a comment": "#nodes 13\n" + lines("{a} {b}"),
}


@pytest.mark.parametrize("kind", SILENT)
def test_a_good_log_gets_no_warning(kind):
    result = outcome(SILENT[kind])
    assert (result.said, len(result.times)) == ("", SILENT[kind].count("\n") - SILENT[kind].startswith(("#", "src")))


def test_a_dash_deletes_beside_a_plus_however_late_that_comes():
    assert brief("1 - 2\n" * 2500 + "1 + 2\n").startswith("1-2@0")


REFUSED = {
    "one bad row": (lines("{a} {b}") + "7\n", ["--on-error skip"], ["--format"]),
    "many bad rows, late": (lines("{a} {b}", 200_000) + "7\n" + lines("{a} {b}", 150_000) + "7\n" * 60_000, ["rows read are malformed"], ["skip"]),
    "many bad times": ("src,dst,time\n" + lines("{a},{b},week {i}"), ["30 of 30"], ["skip"]),
    "neighbors": ("7 9\n2 3 4\n1 5 6\n1 7\n1 5 6 7\n2 4 9\n2 4\n3 4 1\n", ["--format adjacency", "METIS"], ["skip", "--columns"]),
    "neighbors by name": ("ash oak elm\noak fir\nelm fir yew ash\nfir yew\nbay\n", ["--format adjacency"], ["skip", "metis"]),
    "several targets": ("a pp b c\nb pp c\nc pp d e a\nd pp e\ne pp a\nf pp a b\n", ["SIF"], ["skip", "--format"]),
    "remarks": ("ash oak hi\noak elm so it goes\nelm ash\nash fir well then\n", ["--columns src,dst,_"], ["skip", "--format"]),
    "a name too few": ("src,dst\n" + lines("{a},{b},{t}"), ["2 names", "--columns"], ["skip"]),
    "a header of other width": ("wer\n" + RING, ["--header yes"], []),
    "a weight first": (lines("0.{b}{i}1 u{a} u{b}"), ["--columns _,src,dst"], ["src,dst,_"]),
    "another separator": ("ash->oak\noak->elm\n", ["--separator='->'"], ["--columns"]),
    "transposed": ("src,0,1,2,3,4,0\ndst,1,2,3,4,0,2\n", ["transposed"], []),
    "transposed, in floats": (" ".join(f"{i:e}" for i in range(99)) + "\n" + " ".join(f"{i + 500:e}" for i in range(99)), ["transposed"], []),
    "transposed names": ("ash,oak,elm,fir,ash\noak,elm,fir,ash,elm\n", ["transposed"], []),
    "a chat from iOS": (lines("[3/{d}/24, 1:15:09\u202fPM] Jo Ash: see you, then"), ["a chat"], []),
    "a chat in German": (lines("{d}.03.24, 10:15 - +49 170 {a}: ja\nund dann"), ["a chat"], []),
    "IRC": (lines("[10:{d:02}] <u{a}> hi"), ["a chat"], []),
    "too many lone vertices": ("p tw 999999999999 1\n1 2\n", ["limit of 1,000,000"], []),
}  # fmt: skip


@pytest.mark.parametrize("kind", REFUSED)
def test_a_refusal_gives_only_advice_that_could_be_right(kind):
    content, named, not_named = REFUSED[kind]
    refusal = outcome(content).refusal
    assert [words for words in named + not_named if words in refusal] == named, refusal
