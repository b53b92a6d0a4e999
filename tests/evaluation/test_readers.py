import json
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrel as sr
from surrel.evaluation.command import readers, tables, text
from surrel.evaluation.command.readers import Reader

ROW = r"^\s+\d+\s+\d+\s+(\S+)$"
DAT = """
 plastic strain for set ALL and time 0.5

   1   1  9.000000E-01

 plastic strain for set ALL and time 1.0

   1   1  1.000000E-03
   1   2 -7.000000E-03
   2   1  5.000000E-03
   2   2  2.000000E-03
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "out").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Reader.from_option("y", {"file": "out", **keys}).read(tmp_path).value.tolist()

    return read


@pytest.mark.parametrize("how", [{"pattern": ROW}, {"column": 3}, {"column": -1}])
def test_each_take_of_the_last_table(how, read):
    found = {take: read(DAT, after="plastic strain", take=take, **how) for take in readers.TAKES}
    assert found.pop("all") == [1e-3, -7e-3, 5e-3, 2e-3]
    wanted = {"last": 2, "first": 1, "max": 5, "min": -7, "absmax": 7, "sum": 1}
    assert found == pytest.approx({take: value / 1000 for take, value in wanted.items()})


def test_a_table_may_state_its_end_and_its_size(read):
    longer = DAT + "\n volume\n\n   1   1  8.0\n"
    keys = {"pattern": ROW, "after": "plastic", "take": "max"}
    assert read(longer, **keys) == 8
    assert read(longer, until="volume", rows=4, **keys) == 5e-3
    with pytest.raises(sr.ModelError, match="'until' for 'y' matches nothing"):
        read(DAT, until="volume", **keys)
    with pytest.raises(sr.ModelError, match="has 4 rows in out, not 5"):
        read(DAT, rows=5, **keys)


@pytest.mark.parametrize("how", [{"pattern": ROW}, {"column": 3}])
def test_a_table_that_stops_inside_a_row_is_a_failed_run(how, read):
    assert read(DAT[:-1], after="plastic", take="sum", **how) == pytest.approx(1e-3)
    for missing in range(2, len(DAT.splitlines()[-1]) + 1):
        with pytest.raises(sr.ModelError, match=r"cut off|not a number"):
            read(DAT[:-missing], after="plastic", take="sum", **how)


@pytest.mark.parametrize("take", readers.TAKES)
@pytest.mark.parametrize("how", [{"pattern": ROW}, {"column": 3}])
@pytest.mark.parametrize("content", ["", "nothing\n", DAT + " plastic strain at time 2\n\n"])
def test_a_missing_or_empty_table_is_a_failed_run(content, how, take, read):
    with pytest.raises(sr.ModelError, match=r"matches nothing|no values"):
        read(content, after="plastic", take=take, **how)


@pytest.mark.parametrize("how", [{"pattern": ROW}, {"column": 3}])
@pytest.mark.parametrize("cell", ["************", "NaN"])
def test_one_bad_cell_spoils_a_maximum(cell, how, read):
    with pytest.raises(sr.ModelError, match="not a number"):
        read(DAT.replace("5.000000E-03", cell), after="plastic", take="max", **how)


@pytest.mark.parametrize(
    "table",
    [
        "time,v(out),i\n0,1.5,7\n1,-2.5,7\n",
        '"time", "v(out)"\r\n0, 1.5\r\n1, -2.5',
        "time;V(OUT);\n0;1,5;\n\n1;-2,5;\n",
        "time\tv(out)\ns\tV\n0\t1.5\n1\t-2.5\n",
        "A title, with v(out) in it\n\n time v(a,b) v(out)\n 0 9 1.5D+00\n 1 9 -2.5\ndone\n",
        "# time v(out)\n0 1.5\n# half way\n1 -2.5\n",
        "node,v(out)\nleft,1.5\nright,-2.5\n",
        "t,v(out),note\n#N/A,1.5,\n1,−2.5,\n",
        "v(out)\n1.5\n-2.5\n",
        "Index time v(out)\n-----\n0 0 1.5\n\fIndex time v(out)\n-----\n1 1 -2.5\n"
        "Index time v(in)\n0 0 99\nTotal time = 0.01\n",
        "time v(out)\n0 1.5\nWarning: a small step\n1 -2.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_column_by_its_heading(table, encoding, read):
    assert read(table.encode(encoding), column="v(out)", take="all") == [1.5, -2.5]


@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        ("t,v\n0,1\n", "w", "no column 'w'"),
        ("t,v\n", "v", "no values"),
        ("t,v,v\n0,1,2\n", "v", "2 columns 'v'"),
        ("t,v\n0,1,5\n", "v", "a row of 3 cells"),
        ("t,v,w\n0,1,2\n1,,2\n", "v", "not a number"),
        ("t,v,w\n0,1,2\n1,1", "v", "cut off"),
        ("t v\n0 1\nx y\n0 2\n", 2, "several tables"),
        ("t,v\n0,1\nTotal,9\n", "v", "starts with text"),
        ("v,t\n#DIV/0!,0\n1,1\n", "v", "not a number"),
        ("0 1\n", 3, "no column 3"),
    ],
)
def test_a_doubtful_column_is_a_failed_run(table, column, message, read):
    with pytest.raises(sr.ModelError, match=message):
        read(table, column=column, take="max")


def test_json(read, monkeypatch):
    data = json.dumps({"storeys": [{"drift": 1}, {"drift": -2.5}], "a.b": [[1, 2], [3]], "n": None})
    assert read(data, json="storeys[1].drift") == read(data, json="storeys[-1].drift") == -2.5
    assert read(data, json="storeys[*].drift", take="absmax") == 2.5
    assert read(data, json='["a.b"]', take="all") == [1, 2, 3]
    for content, path, message in [
        (data, "storeys[2].drift", "a list of 2 has no entry 2"),
        (data, "storeys[0].drif", "Did you mean 'drift'"),
        (data, "n", "not a number"),
        (data, "storeys[0]", "not a number"),
        ('{"v": []}', "v", "no values"),
        (data[:-9], "n", "cut off"),
    ]:
        with pytest.raises(sr.ModelError, match=message):
            read(content, json=path)
    monkeypatch.setattr(tables, "LARGEST_JSON", 10)
    with pytest.raises(sr.ModelError, match="larger than"):
        read(data, json="n")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs a 'pattern', 'column', 'json' or 'python'"),
        ({"pattern": "(x)", "column": 1}, "just one"),
        ({"column": 0}, "a number from 1"),
        ({"column": 1, "take": "maxx"}, "Did you mean 'max'"),
        ({"column": 1, "after": "*NODE"}, "'after' that is not valid"),
        ({"column": 1, "rows": 0}, "'rows'"),
        ({"json": "a[", "file": "f"}, "no valid path"),
        ({"json": "a", "after": "x"}, "both 'json' and 'after'"),
        ({"python": 3}, "must be a function"),
    ],
)
def test_bad_readers_are_refused(keys, message):
    with pytest.raises(sr.InputError, match=message):
        Reader.from_option("y", keys)


@given(
    st.lists(st.sampled_from(["a = 1.5\n", "a = 22\r\n", "b\n3\n", "é\n", "\n", " "]), min_size=80),
    st.sampled_from([r"^a = (\S+)$", r"b\s(\d)", r"(\d+)", r"(?<=\n)(é)", r"(?s)a.*(b)"]),
    st.integers(0, 40),
)
def test_blocks_find_what_one_search_would(tmp_path_factory, parts, pattern, start):
    path = tmp_path_factory.getbasetemp() / "blocks"
    path.write_bytes(data := "".join(parts).encode())
    regex = re.compile(pattern, re.MULTILINE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK", 100)
        patch.setattr(text, "REACH", 20)
        blocks = list(text.Section(path, "t", start).search(regex))
        brief = list(text.Section(path, "t", start).search(regex, brief=True))
    found = [(block.offset + m.start(), m[1]) for block in blocks for m in block.matches]
    assert found == [(m.start(), m[1]) for m in regex.finditer(text.decode(data), start)]
    groups = [each for block in brief for each in (*block.earlier, *(m[1] for m in block.matches))]
    assert groups == [group for _, group in found]


@pytest.mark.parametrize("how", [{"pattern": ROW}, {"column": "strain"}])
def test_memory_does_not_grow_with_the_file(how, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2**14)
    monkeypatch.setattr(text, "REACH", 2**8)
    values = np.random.default_rng(0).normal(size=40_000)
    rows = "".join(f" {at:12d} {1:12d} {value:22.15e}\n" for at, value in enumerate(values))
    (tmp_path / "out").write_text(f"element point strain\n{rows}")
    tracemalloc.start()
    found = Reader("y", "out", take="sum", **how).read(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.count, found.value) == (len(values), pytest.approx(values.sum()))
    assert peak < len(rows) / 4
