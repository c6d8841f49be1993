"""Times the reading of one simulated census in several forms, each in a process of its own.

python benchmarks/reading.py --policies 1000000
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

READ = """
import sys, time, warnings
from pathlib import Path
from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.records import read_records
from mortalitylab.warehouse.connections import workspace

warnings.simplefilter("ignore")
wall, cpu = time.perf_counter(), time.process_time()
with workspace() as connection:
    scope = Scope(end="2024-12-31", by="sex")
    kept = read_records(connection, DataOptions(path=sys.argv[1]), scope, Path()).counts.kept
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
print(f"{kept:,} kept, {wall:.1f} s, {cpu:.1f} s of CPU")
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=1_000_000)
    policies = str(parser.parse_args().policies)
    with tempfile.TemporaryDirectory() as name:
        clean, path = Path(name, "clean.csv"), Path(name, "form")
        simulate = ["simulate", "--policies", policies, "--seed", "1", "-o", str(clean)]
        subprocess.run([sys.executable, "-m", "mortalitylab", *simulate], check=True)
        census = pl.read_csv(clean, try_parse_dates=True)
        forms = {
            "CSV": census.write_csv,
            "Parquet": census.write_parquet,
            "UTF-16": lambda path: path.write_text(census.write_csv(), "utf-16"),
            "day first": lambda path: census.write_csv(path, date_format="%d/%m/%Y"),
            "totals row": lambda path: path.write_text(census.write_csv() + "Total,,,,,,,1\n"),
            "life_id": census.with_columns(life_id=pl.col("id")).write_csv,
        }
        for form, save in forms.items():
            save(path)
            print(f"{form:<11}", end="", flush=True)
            subprocess.run([sys.executable, "-c", READ, path], check=True)


if __name__ == "__main__":
    main()
