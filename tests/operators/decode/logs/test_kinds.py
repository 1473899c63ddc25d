"""Small logs as each collection and tool writes them, read with no flags."""

# ruff: noqa: E501 - a log reads best on one line

import pytest

from schemas.errors import InputError
from tests.operators.decode.logs.reading import brief

T = 1_700_000_000
TIMED = f"1+2@{T} 2+3@{T + 60}"
UNTIMED = "1+2@0 2+3@1"
NAMED = f"ann+bo@{T} bo+cy@{T + 60}"
EARLY, LATE = "2023-11-14 22:13:20", "2023-11-14 22:14:20"

KINDS = {
    "plain": (f"2 3 {T + 60}\n1 2 {T}\n", TIMED),
    "plain, small times": ("1 2 10\n2 3 20\n", "1+2@10 2+3@20"),
    "plain, from vertex 0": ("0 1 10\n1 2 20\n0 2 30\n", "0+1@10 1+2@20 0+2@30"),
    "plain, a hub": ("0 1 1\n0 2 2\n0 3 3\n", "0+1@1 0+2@2 0+3@3"),
    "plain, hub 1": ("1 2 1\n1 3 2\n1 4 3\n", "1+2@1 1+3@2 1+4@3"),
    "plain, one row": ("7 8 9", "7+8@9"),
    "plain, one-letter ids": ("a b 1\nd e 2\na d 3\n", "a+b@1 d+e@2 a+d@3"),
    "plain, ids like a header": ("u v\nv w\n", "u+v@0 v+w@1"),
    "plain, numbered ids": ("node1 node2\nnode3 node4\n", "node1+node2@0 node3+node4@1"),
    "plain, mixed ids": ("NA null\n007 7\n1e5 100000\n", "NA+null@0 007+7@1 1e5+100000@2"),
    "plain, ids like times": (f"{T + 5} {T + 9} {T}\n{T + 1} {T + 5} {T + 7}\n", f"{T + 5}+{T + 9}@{T} {T + 1}+{T + 5}@{T + 7}"),
    "plain, aligned": (f"   1    2  {T} \n   2\t3  {T + 60}\n", TIMED),
    "plain, ops last": ("1 2 add\n1 2 Remove\n", "1+2@0 1-2@1"),
    "plain, op and time": ("1 2 + 5\n1 2 - 9\n", "1+2@5 1-2@9"),
    "plain, remarks": ("1 2 # first\n# between\n\n2 3\n", UNTIMED),
    "plain, a row commented out": ("1,2\n#7,8\n2,3\n", UNTIMED),
    "plain, arrows": ("1 -> 2\n2 -> 3\n", UNTIMED),
    "plain, a title": (f"Contact log 2024\n1 2 {T}\n2 3 {T + 60}\n", TIMED),
    "plain, a title and a gap": ("Who knows whom here\n\nann bo\nbo cy\n", "ann+bo@0 bo+cy@1"),
    "plain, counts first": ("4 4 3\n1 2\n2 3\n3 4\n", UNTIMED + " 3+4@2"),
    "plain, date and time of day": (f"{EARLY} 1 2\n{LATE} 2 3\n", TIMED),
    "plain, one name for both": (f"src dst time\n1 2 {EARLY}\n2 3 {LATE}\n", TIMED),
    "plain, a decimal comma": (f"1 2 {T},0\n2 3 {T + 60},0\n", TIMED),
    "plain, text ids and a tab": (f"ann bo\t{T}\nbo cy\t{T + 60}\n", NAMED),
    "plain, IPv6": ("fe80::1 fe80::2 5\n::1 fe80::2 6\n", "fe80::1+fe80::2@5 ::1+fe80::2@6"),
    "plain, bars in ids": ("gi|1 gi|2\ngi|2 gi|3\n", "gi|1+gi|2@0 gi|2+gi|3@1"),
    "header, a signed action": ("src,dst,action\n1,2,1\n1,2,-1\n", "1+2@0 1-2@1"),
    "JSON Lines, only vertices": ('{"src": 1, "op": "delete_vertex"}', "1x@0"),
    "hashtags, quoted": ('"#go" c\nc rust\n', "#go+c@0 c+rust@1"),
    "KONECT, with names": ("% bip unweighted\n% from to\n1 1\n", "L:1+R:1@0"),
    "hashtags": ("#go #c\n#c rust\n", "#go+#c@0 #c+rust@1"),
    "hashtags, with a header": ("src,dst\n#go,c\n%20,#c\n", "#go+c@0 %20+#c@1"),
    "hashtags, later": ("go c\n#c rust\n", "go+c@0 #c+rust@1"),
    "SNAP": ("# Directed graph\r\n# Nodes: 3 Edges: 2\r\n# FromNodeId\tToNodeId\r\n1\t2\r\n2\t3\r\n", UNTIMED),
    "SNAP, signed": ("# FromNodeId\tToNodeId\tSign\n1\t2\t-1\n2\t3\t1\n", UNTIMED),
    "SNAP, rated": (f"1,2,-10,{T}\n2,3,4,{T + 60}\n", TIMED),
    "SNAP, with a kind": (f"1 2 {T} RT\n2 3 {T + 60} MT\n", TIMED),
    "SNAP, hyperlinks": (
        "SOURCE_SUBREDDIT\tTARGET_SUBREDDIT\tPOST_ID\tTIMESTAMP\tLINK_SENTIMENT\tPROPERTIES\n"
        f"ann\tbo\t1u4n\t{EARLY}\t1\t0.5,1,2,3,4,5,6\nbo\tcy\t1u4q\t{LATE}\t-1\t0.7,1,2,3,4,5,6\n",
        NAMED,
    ),
    "SNAP, numbered names": ("numeric_id_1,numeric_id_2\n1,2\n2,3\n", UNTIMED),
    "SNAP, actions": ("ACTIONID\tUSERID\tTARGETID\tTIMESTAMP\n0\t1\t2\t0.0\n1\t2\t3\t1.0\n", UNTIMED),
    "KONECT, dynamic": ("% sym dynamic\n% 2 2 2\n1 2 +1 5\n1 2 -1 9\n", "1+2@5 1-2@9"),
    "KONECT, signed": ("% asym signed\n1 2 +1 5\n1 2 -1 9\n", "1+2@5 1+2@9"),
    "KONECT, weighted": ("% sym posweighted\n1 2 5\n2 3 9\n", UNTIMED),
    "KONECT, bipartite": ("% bip unweighted\n% 2 2 2\n1 1 \n2 1 ", "L:1+R:1@0 L:2+R:1@1"),
    "Network Repository": ("%bip\n1,1,3,7\n2,1,5,4\n", "L:2+R:1@4 L:1+R:1@7"),
    "Network Repository, mixed gaps": ("2 3\t1 900\n1 2\t1 500\n", "1+2@500 2+3@900"),
    "Network Repository, all ones": ("1 2 1\n2 3 1\n", UNTIMED),
    "Network Repository, signs": ("1 2 1\n2 3 -1\n", UNTIMED),
    "SocioPatterns": ("20 1157 1232\n40 1232 1191\n", "1157+1232@20 1232+1191@40"),
    "SocioPatterns, small ids": ("20 1 2\n40 2 3\n60 3 4\n", "1+2@20 2+3@40 3+4@60"),
    "SocioPatterns, classes": (f"{T}\t1\t2\tMP*1\t2BIO3\n{T + 60}\t2\t3\t2BIO3\tPC\n", TIMED),
    "SocioPatterns, names": (f"t\ti\tj\n{T}\tann\tbo\n{T + 60}\tbo\tcy\n", NAMED),
    "SocioPatterns, days too": (",contact_time,day,id1,id2\n0,0,22,1,2\n1,1,22,2,3\n", UNTIMED),
    "Network Repository, weights": ("1 2 1 10\n2 3 3 20\n", "1+2@10 2+3@20"),
    "time first, users and items": ("".join(f"{T + i} {i % 7} {900 + i}\n" for i in range(40)), " ".join(f"{i % 7}+{900 + i}@{T + i}" for i in range(40))),
    "time first, a path": ("".join(f"{20 * i} {i} {i + 1}\n" for i in range(40)), " ".join(f"{i}+{i + 1}@{20 * i}" for i in range(40))),
    "time first, text ids": ("5 ann bo\n9 bo cy\n", "ann+bo@5 bo+cy@9"),
    "time, then op": (f"{T} + 1 2\n{T + 60} - 1 2\n", f"1+2@{T} 1-2@{T + 60}"),
    "updates, declared": ("# 3 2\n1 1 2\n1 2 3\n", UNTIMED),
    "updates, undeclared": ("1 1 2\n1 2 3\n0 2 1\n", UNTIMED + " 2-1@2"),
    "updates, signs": ("+ ann bo\n- ann bo\n", "ann+bo@0 ann-bo@1"),
    "updates, letters": ("a 1 2\na 2 3\nd 1 2\n", UNTIMED + " 1-2@2"),
    "updates, a vertex": ("insert 1 2\ninsert 2 3\ndelete_vertex 2\n", UNTIMED + " 2x@2"),
    "DIMACS": ("c a graph, of sorts\nc\np edge 3 2\nn 1 5\ne 1 2\nc more\ne 2 3\n", UNTIMED),
    "DIMACS, arcs": ("p sp 3 2\na 1 2 803\na 2 3 158\n", UNTIMED),
    "Matrix Market": ("%%MatrixMarket matrix coordinate real general\n%x\n3 3 2\n1 2 -1e3\n2 3 .5\n", UNTIMED),
    "Matrix Market, oblong": ("%%MatrixMarket matrix coordinate pattern general\n2 9 1\n1 1\n", "L:1+R:1@0"),
    "DGB": (",u,i,ts,label,idx\n0,1,2,0.0,0,1\n1,2,3,1.0,0,2\n", UNTIMED),
    "JODIE": (
        "user_id,item_id,timestamp,state_label,comma_separated_list_of_features\n1,2,0.0,0,.1,.2\n2,3,1.0,0,.3,.4\n",
        UNTIMED,
    ),
    "TGB, flights": ("day,src,dst,callsign,typecode\n1970-01-02,LFPG,EGLL,AF1,A320\n", "LFPG+EGLL@86400"),
    "TGB, trade": ("year,nation,trading nation,weight\n1971,Chad,Peru,0.5\n", "Chad+Peru@31536000"),
    "TGB, genres": (f"ts,user_id,genre,weight\n{T},ann,bo,0.4\n{T + 60},bo,cy,1\n", NAMED),
    "TGB, relations": (f"ts,head,tail,relation_type\n{T},1,2,0\n{T + 60},2,3,1\n", TIMED),
    "MovieLens": (f"1::2::5::{T}\n2::3::3::{T + 60}\n", TIMED),
    "MovieLens, CSV": (f"userId,movieId,rating,timestamp\n1,2,4.0,{T}\n2,3,3.5,{T + 60}\n", TIMED),
    "Gephi": ("Source,Target,Type,Id,Label,timeset,Weight\n1,2,Directed,0,,,1.0\n2,3,Directed,1,,,2\n", UNTIMED),
    "Neo4j": (":START_ID,:END_ID,:TYPE\n1,2,KNOWS\n2,3,KNOWS\n", UNTIMED),
    "NetworkX": ("1 2 {}\n2 3 {'weight': 3, 'color': 'red'}\n", UNTIMED),
    "NumPy": (f"# time src dst\n{T:.18e} 1 2\n{T + 60:.18e} 2 3\n", TIMED),
    "pandas, no names": (f",0,1,2\n0,1,2,{T}\n1,2,3,{T + 60}\n", TIMED),
    "pandas, no names or index": (f"0,1,2\n1,2,{T}\n2,3,{T + 60}\n", TIMED),
    "pandas, no header": (f"0,ann,bo,{T}\n1,bo,cy,{T + 60}\n2,cy,di,{T + 61}\n", f"{NAMED} cy+di@{T + 61}"),
    "R, write.csv": (f'"","from","to","time"\n"1","ann","bo",1.7e+09\n"2","bo","cy",{T + 60}\n', NAMED),
    "R, write.table": ('"from" "to"\n"1" "a \\"b\\"" "c"\n"2" "c" "d e"\n', 'a "b"+c@0 c+d e@1'),
    "R, no names": (f'"V1","V2","V3"\n{T},1,2\n{T + 60},2,3\n', TIMED),
    "R, write.csv2": (f'"from";"to";"w";"time"\n1;2;0,5;{T},0\n2;3;1,5;{T + 60}\n', TIMED),
    "spreadsheet, titles": (f"Calls from staff to clients,,\n,,\nFrom,To,When\nann,bo,{EARLY}\nbo,cy,{LATE}\n,,\n", NAMED),
    "spreadsheet, details": ("Exported,today\nBy,me\nSource,Target\nann,bo\n", "ann+bo@0"),
    "spreadsheet, many details": ("a,b\nc,d\ne,f\ng,h\n\nSource,Target\nann,bo\n", "ann+bo@0"),
    "plain, names with spaces": ("From Node To Node\n1 2\n2 3\n", UNTIMED),
    "plain, before 1970": ("1 2 -200000000\n2 3 -900000000\n", "2+3@-900000000 1+2@-200000000"),
    "plain, two steps of time": ("1 2 0\n2 3 0\n3 4 1\n", "1+2@0 2+3@0 3+4@1"),
    "a letter in a field": ('src,dst,body\n1,2,"' + 'a ""word""\n' * 300 + '"\n2,3,\n', UNTIMED),
    "spreadsheet, margins": (f",,,,\n,src,dst,time,\n,1,2,{T},\n,2,3,{T + 60}\n", TIMED),
    "spreadsheet, sep": (f"sep=;\nsrc;dst;time\n1;2;{T}\n2;3;{T + 60}\n", TIMED),
    "spreadsheet, two columns": ("Date,Time,A,B\n11/14/2023,10:13:20 PM,1,2\n11/14/2023,10:14:20 PM,2,3\n", TIMED),
    "spreadsheet, serials": ("src,dst,time\n1,2,45244.9259259259\n2,3,45244.9266203704\n", TIMED),
    "spreadsheet, whole serials": ("src,dst,date\n1,2,25570\n", "1+2@86400"),
    "spreadsheet, thousands": ('src,dst,time\n1,2,"1,700,000,000"\n2,3,"1,700,000,060"\n', TIMED),
    "spreadsheet, other words": (f"Person,Friend,Datum\nann,bo,{EARLY}\nbo,cy,{LATE}\n", NAMED),
    "spreadsheet, general words": ("Person,Friend\nann,bo\n", "ann+bo@0"),
    "spreadsheet, other script": (f"кто;кому;когда\nann;bo;{EARLY}\nbo;cy;{LATE}\n", NAMED),
    "header, any order": (f" Time , OP , Dst , Src \n{T} , ADD , 2 , 1\n{T + 60},,3,2\n", TIMED),
    "header, repeated": ("src,dst\n1,2\n\ufeffsrc,dst\n2,3\n", UNTIMED),
    "header, in a comment": (f"#ts,source,target\n{T},1,2\n{T + 60},2,3\n", TIMED),
    "header, a unit": ("a,b,time_ms\n1,2,0\n2,3,1000\n", UNTIMED),
    "header, an action": ("follower,followee,action\n1,2,follow\n1,2,unfollow\n", "1+2@0 1-2@1"),
    "header, a type that is no op": ("from,to,type\n1,2,like\n2,3,reply\n", UNTIMED),
    "header, no times after all": ("src,dst,op,time\n1,2,,\n2,3,,\n", UNTIMED),
    "header, ports": ("src_port,src_ip,dst_port,dst_ip\n80,1,443,2\n80,2,22,3\n", UNTIMED),
    "header, an interval": ("from,to,node1,node2,time\n2020-01-01,2021-01-01,1,2,0\n", "1+2@0"),
    "header, compact dates": ("src,dst,date\n1,2,19700102\n", "1+2@86400"),
    "header alone": ("src,dst,op,time\n", ""),
    "comments alone": ("# nothing yet\n\n", ""),
    "nothing": ("", ""),
    "Markdown": ("```\n| src | dst |\n|---|---|\n| 1 | 2 |\n| 2 | 3 |\n```\n", UNTIMED),
    "quotes": ('src,dst\n"a,b"," c "\n"x\r\ny", "say ""hi"""\n5" disk,"Al" Y\n', 'a,b+ c @0 x\r\ny+say "hi"@1 5" disk+"Al" Y@2'),
    "quotes, in TSV": ('"a\tb\nc\t"d" e\n', '"a+b@0 c+"d" e@1'),
    "JSON Lines": (f'// edges\n{{"src": 2, "dst": "3", "time": {T + 60}}}\n\n{{"dst": 2, "src": "1", "time": "{EARLY}"}}', TIMED),
    "JSON Lines, other names": ('{"Source": 1, "Target": 2, "x": [1]}\n{"Source": 1, "Target": 2, "action": "delete"}', "1+2@0 1-2@1"),
    "JSON array": ('[\n {"from": 1, "to": 2},\n {"from": 2,\n "to": 3}\n]', UNTIMED),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_read_with_no_flags(kind):
    content, expected = KINDS[kind]
    assert brief(content) == expected


DOUBTS = {
    "weight or time": ("1 2 5\n2 3 1\n", "--columns src,dst,time or --columns src,dst,_", {"columns": "src,dst,_"}, UNTIMED),
    "weight or time, by unit": ("2 3 1\n1 2 0.5\n3 4 7\n", "times or weights", {"time_unit": "s"}, "1+2@0.5 2+3@1 3+4@7"),
    "op or weight": ("1 2 1\n1 2 -1\n", "--columns src,dst,op or", {"columns": "src,dst,op"}, "1+2@0 1-2@1"),
    "two times": (f"1 2 {T} {T + 9}\n", "both be the time", {"columns": "src,dst,time"}, f"1+2@{T}"),
    "a relation": ("ann likes bo\nbo likes cy\n", "--columns src,_,dst", {"columns": "src,_,dst"}, "ann+bo@0 bo+cy@1"),
    "day or month": ("src,dst,time\n1,2,02/01/1970 00:01\n", "--time-format '%d/%m/%Y'", {"time_format": "%d/%m/%Y"}, "1+2@86460"),
    "a time of day alone": ("1 2 00:01:05\n", "--time-format", {"time_format": "%H:%M:%S"}, "1+2@65"),
    "serials or seconds": ("src,dst,time\n1,2,45244\n", "--time-unit s or --time-format excel", {"time_format": "excel"}, "1+2@1699920000"),
    "a counter past a unit's end": ("src,dst,time\n1,2,99000000000\n2,3,101000000000\n", "--time-unit", {"time_unit": "us"}, "1+2@99000 2+3@101000"),
    "unknown names": ("p,qq,rr\n1,2,3\n4,5,6\n7,8,9\n10,11,12\n13,14,15\n", "--columns src=p,dst=qq or", {"columns": "src=RR,dst=p,time=qq"}, "3+1@2 6+4@5 9+7@8 12+10@11 15+13@14"),
    "a duration or the time": ("src,dst,travel_time\n1,2,9\n2,3,4\n", "may or may not", {"columns": "src=src,dst=dst"}, UNTIMED),
    "a flag for deletions": ("src,dst,deleted\n1,2,no\n2,3,yes\n", "may mark deletions", {"columns": "src,dst"}, UNTIMED),
    "a name too few": ("src,dst\n1,2,5\n2,3,6\n", "line 2: expected 2 fields", {"columns": "src,dst,time"}, "1+2@5 2+3@6"),
    "names too many": ("src,dst,op,time\n1,2\n2,3\n", "line 2: expected 4 fields", {"columns": "src,dst"}, UNTIMED),
    "a date and a number": ("src,dst,date,time\n1,2,1970-01-02,0001\n", "cannot tell the time", {"columns": "src,dst,time,time", "time_format": "%F %H%M"}, "1+2@86460"),
    "a large first column": ("900 0 1\n920 0 2\n940 0 3\n960 0 4\n980 0 5\n", "--columns time,src,dst", {"columns": "time,src,dst"}, "0+1@900 0+2@920 0+3@940 0+4@960 0+5@980"),
    "free text last": ("1 2 hi\n2 3 hi there\n", "line 2: expected 3 fields", {"columns": "src,dst,_"}, UNTIMED),
    "a cut matrix": ("%%MatrixMarket matrix coordinate pattern general\n3 3 5\n1 2\n2 3\n", "cut short", {"on_error": "skip"}, UNTIMED),
    "another code page": ("src,dst\nИван,Пётр\n".encode("cp1251"), "--charset", {"charset": "cp1251"}, "Иван+Пётр@0"),
}  # fmt: skip


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_refused_and_the_named_flag_settles_it(doubt):
    content, message, settings, expected = DOUBTS[doubt]
    with pytest.raises(InputError) as refusal:
        brief(content)
    assert message in str(refusal.value)
    assert brief(content, **settings) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n2\n", "no two columns"),
        ("dst,op,time\nbo,insert,5\n", "cannot tell src and dst"),
        ("dst,note,time\nbo,hi,5\n", "cannot tell src and dst"),
        ("id,name\n1,ann\n2,bo\n", "table of vertices"),
        ("0 1 0 1 1\n1 0 1 0 0\n0 1 0 0 1\n", "adjacency matrix"),
        (",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\n", "adjacency matrix"),
        ("<!DOCTYPE html>\n<html lang=en>", "HTML"),
        ("%%MatrixMarket matrix coordinate integer general\n1 2 1\n7 8 1\n", "line 2: expected a size line"),
        ("(1, 2)\n(2, 3)\n", "tuples"),
        ("%%MatrixMarket matrix array real general\n1 1\n5\n", "dense"),
        ("p edge 2 1\nq 1 2\n", "line 2: expected an edge"),
        ('{\n "src": 1,\n "dst": 2\n}\n', "jq -c"),
        ("{'src': 1, 'dst': 2}\n", "line 1: not valid JSON"),
        ('[{"src": 1, "dst": 2}, {"src"', "JSON array"),
        (bytes(range(256)) * 9, "neither text nor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save the sheet as CSV"),
    ],
)
def test_what_is_no_log_is_named(content, message):
    with pytest.raises(InputError, match=message):
        brief(content)


def test_leading_times_in_the_range_of_the_ids_are_not_taken_for_ids():
    log = "".join(f"{row * 100} {row**3 % 49_999} {row**5 % 50_021}\n" for row in range(1, 500))
    with pytest.raises(InputError, match="--columns time,src,dst"):
        brief(log)
