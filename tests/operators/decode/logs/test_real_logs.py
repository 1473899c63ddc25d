import itertools

import pytest

from operators.decode.logs import find_files
from operators.decode.logs.unpacking import Unpacked
from tests.operators.decode.logs.reading import events

COLUMNS = {
    "CollegeMsg.txt.gz": "src,dst,time",
    "email-Eu-core-temporal.txt.gz": "src,dst,time",
    "soc-sign-bitcoinotc.csv.gz": "src,dst,_,time",
    "out.munmun_digg_reply": "src,dst,_,time",
    "ia-contact.edges": "src,dst,_,time",
    "tij_SFHH.dat_": "time,src,dst",
    "facebook.txt": "time,src,dst",
}


@pytest.mark.parametrize("name", COLUMNS)
def test_any_excerpt_is_read_as_the_whole_is(datasets, name):
    with Unpacked(find_files([str(datasets / name)])[0]).open() as stream:
        lines = list(itertools.islice(stream, 1, 9000))
    for start, size in itertools.product((0, 777, 5000), (10, 100, 3000)):
        excerpt = b"".join(lines[start : start + size])
        assert events(excerpt) == events(excerpt, columns=COLUMNS[name]), (start, size)
