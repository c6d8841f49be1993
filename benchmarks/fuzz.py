"""Damages files of every form at random, and fails if one ends in anything but a clear error.

python -m benchmarks.fuzz --seconds 300 --seed 1
"""

import argparse
import gzip
import io
import random
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import duckdb
import polars as pl

import mortalitylab as ml
from mortalitylab.errors import MortalityLabError
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.study.check import check_study
from mortalitylab.study.scaffold.template import draft_study

CENSUS = Path(__file__).parent.parent / "data" / "term" / "census.csv"
STUDY = 'name = "fuzz"\n[study]\nend = 2024-12-31\nby = ["sex"]\n[data]\npath = "input"\n'
SHAPES = ["", "", "", 'snapshot_date = "as_at"', 'deaths = "input"', 'where = "as_at > issue_date"']
JUNK = [
    *(bytes([byte]) for byte in b"\"',;|\t\n\r\0\xff\xe9 .-/%+(<>&"),
    *b"NULL NA Total 9999-12-31 0001-01-01 00/00/00 31JAN19 99999 1e308 -1 1.000 1,5 death".split(),
]


def forms(frame: pl.DataFrame, folder: Path) -> list[bytes]:
    """A frame saved in each form."""
    parquet, workbook, database = io.BytesIO(), io.BytesIO(), folder / f"{frame.width}.duckdb"
    frame.write_parquet(parquet)
    frame.write_excel(workbook)
    with duckdb.connect(database) as connection:
        connection.register("frame", frame.to_arrow())
        connection.execute("CREATE TABLE extract AS FROM frame")
    texts = [
        frame.write_csv(),
        "Title\n\n" + frame.write_csv(separator=";", decimal_comma=True, date_format="%d.%m.%Y"),
        frame.write_csv(separator="\t", quote_style="always", date_format="%d-%b-%y"),
    ]
    return [
        *(text.encode() for text in texts * 2),
        texts[2].encode("utf-16"),
        gzip.compress(texts[0].encode()),
        parquet.getvalue(),
        workbook.getvalue(),
        database.read_bytes(),
    ]


def damaged(content: bytes, chance: random.Random) -> bytes:
    """With a few cuts, insertions and swapped fields; in a workbook, most often inside its XML."""
    if content.startswith(b"PK") and chance.random() < 0.8:
        copy = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
            for name in old.namelist():
                part = old.read(name)
                new.writestr(name, damaged(part, chance) if chance.random() < 0.2 else part)
        return copy.getvalue()
    for _ in range(chance.randint(1, 4)):
        at, junk = chance.randrange(len(content) + 1), chance.choice(JUNK)
        fields = content.split(b",")
        fields[chance.randrange(len(fields))] = junk
        content = chance.choice(
            [
                content[:at] + junk + content[at + len(junk) :],
                content[:at] + junk + content[at + chance.choice([0, 1, 10, 1000]) :],
                b",".join(fields),
            ]
        )
    return content


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ml.MortalityLabWarning)
    chance, folder = random.Random(arguments.seed), Path(tempfile.mkdtemp(prefix="fuzz-"))
    census = pl.read_csv(CENSUS, n_rows=12, try_parse_dates=True).with_columns(
        life_id=pl.col("id") // 2, as_at=pl.date(2024, 12, 31)
    )
    table = pl.DataFrame({"age": [60, 61, 62], "q": [0.1, 0.2, 1.0]})
    censuses = forms(census, folder) + forms(census.drop("life_id"), folder)
    tables = forms(table, folder)
    readers = {
        "check": (censuses, lambda: check_study(folder / "study.toml")),
        "init": (censuses, lambda: draft_study(str(folder / "input"), folder, Format())),
        "table": (tables, lambda: ml.read_table(folder / "input")),
    }
    outcomes: Counter[str] = Counter()
    deadline = time.monotonic() + arguments.seconds
    while time.monotonic() < deadline:
        seeds, read = readers[chance.choice(list(readers))]
        (folder / "study.toml").write_text(STUDY + chance.choice(SHAPES) + "\nmax_rejected = 1")
        (folder / "input").write_bytes(damaged(chance.choice(seeds), chance))
        try:
            outcomes["refused" if getattr(read(), "problems", None) else "read"] += 1
        except MortalityLabError:
            outcomes["refused"] += 1
        except Exception:
            outcomes["crashed"] += 1
            kept = (folder / "input").rename(folder / f"crash-{outcomes['crashed']}")
            print(f"{kept}\n{traceback.format_exc(limit=-3)}")
    print(dict(outcomes))
    raise SystemExit(bool(outcomes["crashed"]))


if __name__ == "__main__":
    main()
