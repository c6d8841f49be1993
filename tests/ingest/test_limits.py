"""Inputs past a limit, or damaged at random, end in a clear error."""

import gzip
import io
import subprocess
import sys
import zipfile
from contextlib import suppress

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, expose

from mortalitylab import InputError
from mortalitylab.ingest import limits
from mortalitylab.ingest.sources.encodings import read_text

SPELLS = pl.DataFrame({"entry_age": [60, 61], "exit_age": [70.5, 71], "status": [0, 1]})
HEADER = "entry_age,exit_age,status,plan\n"

UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from support import expose
from mortalitylab import InputError

resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        expose(path, by=["plan"])
    except InputError as error:
        print(path.name, error, sep=": ")
"""


def workbook(edit=lambda sheet: sheet):
    saved, edited = io.BytesIO(), io.BytesIO()
    SPELLS.write_excel(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if "sheet1.xml" in name else old.read(name))
    return edited.getvalue()


def with_row(row):
    return workbook(lambda sheet: sheet.replace(b"</sheetData>", row + b"</sheetData>"))


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_each_limit_is_a_clear_refusal_under_a_cap_on_memory_and_time(tmp_path):
    entity = b'<!DOCTYPE a [<!ENTITY e "eeee">]><worksheet'
    files = {
        "characters in a line": (HEADER + "60,61,0,a\n" * 200 + "x" * 3_000_000 + ",1").encode(),
        "5,000 columns": b"a," * 100_000,
        "10,000 groups": (HEADER + "".join(f"60,61,0,{n}\n" for n in range(10_001))).encode(),
        "bytes unpacked. Unpack": gzip.compress(b"\n" * 1_000_000) * 200,
        "bytes unpacked. Save": with_row(b" " * 51_000_000),
        "levels of XML": with_row(b"<a>" * 100_000),
        "0 cells in a sheet": with_row(b'<row><c r="XFD1048576"><v>1</v></c></row>'),
        "empty cells in a sheet": with_row(b'<row><c r="CA1000000"><v>1</v></c></row>'),
        "entities": workbook(lambda sheet: sheet.replace(b"<worksheet", entity)),
    }
    for number, content in enumerate(files.values()):
        (tmp_path / str(number)).write_bytes(content)
    command = [sys.executable, "-c", UNDER_A_CAP, tmp_path]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, check=True)
    for limit, message in zip(files, done.stdout.splitlines(), strict=True):
        assert limit in message


def test_too_many_cells_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 10_000)
    with pytest.raises(InputError, match="10,000 possible cells"):
        expose(HEADER + "".join(f"0,100,0,{plan}\n" for plan in range(101)), factors=["plan"])


def test_quotes_and_markup_stay_text(tmp_path):
    title, label = 'it\'s "{a}" $b; --', "=1+1'); DROP TABLE staged; <b>"
    SPELLS.with_columns(pl.lit(label).alias(title)).write_csv(path := tmp_path / "a'[1]#.csv")
    assert expose(path, by=[title]).records[title].to_list() == [label, label]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_study_saved_by_notepad_is_read(encoding, tmp_path):
    (tmp_path / "study.toml").write_bytes('name = "Zürich"\r\n'.encode(encoding))
    assert read_text(tmp_path / "study.toml") == 'name = "Zürich"\n'


CENSUS = (
    "Extract\nid;birth_date;issue_date;exit_date;status;amount\n"
    "1;31.01.1950;01.02.2010;NA;active;1.234,5\n2;01.03.1951;15.02.2011;01.01.2015;death;7\n"
)


@settings(max_examples=25)
@given(
    st.sampled_from([CENSUS.encode(), CENSUS.encode("utf-16"), workbook()]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3)), max_size=3),
)
def test_a_damaged_file_gives_a_result_or_a_clear_error(content, damage):
    scope = {} if content.startswith(b"PK") else {"end": "2019-12-31"}
    for share, length, junk in damage:
        at = int(share * len(content))
        content = content[:at] + junk + content[at + length :]
    with suppress(InputError):
        exposed = expose(content, **scope)
        assert exposed.counts.kept == exposed.records.height > 0
        assert exposed.cells["central_exposure"].is_finite().all()
