import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import expose

from mortalitylab import InputError

HEADER = "id,entry_age,exit_age,status,note\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_lines_are_those_that_an_editor_shows(ending):
    content = "\n" + HEADER + '1,60,61,0,"two\nlines"\n\n,,,,\n2,x,61,0,\n3,60\n4,62,61,0,\n\n'
    exposed = expose(content.replace("\n", ending))
    assert exposed.rejects.select("line", "field").rows() == [
        (7, "entry_age"),
        (8, None),
        (9, "exit_age"),
    ]
    assert exposed.counts.read == 4


def test_lines_hold_across_a_file_large_enough_to_be_read_in_parallel():
    bad = [3, 150_000, 399_999]
    ages = pl.repeat(60, 400_000, eager=True).scatter(bad, -1)
    frame = pl.DataFrame({"entry_age": ages, "exit_age": 61, "status": 0, "note": "x" * 80})
    assert expose(frame.write_csv()).rejects["line"].to_list() == [row + 2 for row in bad]
    many = {"where": "exit_age IN (61, 62, 63, 64, 65, 66, 67, 68)"}
    assert expose(frame, many).rejects["line"].to_list() == [row + 1 for row in bad]


@settings(max_examples=25)
@given(
    st.lists(
        st.sampled_from(
            ["60,61,1,a", ' 60 ,"62",0,"a,""b"""', "60,61,0,a,", "x,61,0,", '60,61,0,O"B', ",,,"]
        ),
        max_size=5,
    )
)
def test_the_direct_scan_agrees_with_the_walk(rows):
    content = "\n".join(["entry_age,exit_age,status,note", "50,51,0,z", *rows])
    # A blank first line sends a file down the general path.
    scanned, walked = (expose(start + content, factors=["note"]) for start in ("", "\n"))
    assert scanned.records.equals(walked.records)
    assert scanned.rejects.with_columns(pl.col("line") + 1).equals(walked.rejects)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + '1,60,61,0,"open\n2,60,61,1,\n3,60,61,1,\n', "line 2: a quote opened here"),
        (b"", "is empty"),
        (b"PAR1 and no more", "not a readable Parquet"),
        (HEADER.encode() + "é,60,61,0,\n".encode() * 2 + b"\xe9,60,61,0,", "line 4 is not text"),
        (b"\x1f\x8b and no more", "damaged gzip"),
        (b"PK\x03\x04 and no more", "not a readable workbook"),
        (bytes(range(256)), "is not text"),
        ("1,60,61,0,\n" + HEADER + "2,60,61,0,", "line 1 looks like data"),
    ],
)
def test_an_unreadable_file_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        expose(content)


def test_files_joined_end_to_end_may_repeat_their_header():
    exposed = expose(HEADER + "1,60,61,0,\n" + HEADER + "2,60,61,1,\n")
    assert (exposed.counts.read, exposed.counts.kept) == (2, 2)


def test_a_folder_or_glob_is_read_by_column_name(tmp_path):
    folder = tmp_path / "it's year=1"
    folder.mkdir()
    (folder / "a[1].csv").write_text("\ufeffEntry Age,EXIT_AGE,status\n60,61,0\n60,59,0\n")
    (folder / "b.csv").write_text("status,exit_age,entry_age\n1,x,70\n1,72,70\n")
    for path in (folder.name, "*/*.csv"):
        exposed = expose(folder, {"path": path})
        assert exposed.total("central_exposure") == 3
        assert exposed.rejects.select("file", "line").rows() == [
            (f"{folder.name}/a[1].csv", 3),
            (f"{folder.name}/b.csv", 2),
        ]


def test_a_column_missing_from_one_file_is_not_taken_for_blanks(tmp_path):
    (tmp_path / "a.csv").write_text("entry_age,exit_age,status\n60,61,0\n")
    (tmp_path / "b.csv").write_text("entry_age,exit_age,status,amount\n60,61,0,5\n")
    with pytest.raises(InputError, match=r"a\.csv has no column 'amount'"):
        expose(tmp_path)
