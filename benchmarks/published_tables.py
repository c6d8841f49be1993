"""Read every published table, check it against pymort's reading, and count the refusals.

    python -m benchmarks.published_tables [--refused]

It exits with status 1 if a table that loads differs from its file, or cannot be valued on.
"""

import re
import sys
import time
from collections import Counter

import numpy as np
from pymort import MortXML

import mortalitylab as ml
from mortalitylab import experience
from mortalitylab.ingest.tables.soa import soa_file

BY_ATTAINED_AGE = range(2360, 2364)
ULTIMATE_BY_ISSUE_AGE = range(3601, 3605)
NEGATED = range(1440, 1444)


def agrees(number: int, ours: object) -> bool:
    """Whether every value that we hold is in its place in the file."""
    theirs = MortXML(soa_file(number)[0].read_text("utf-8-sig"))
    first, last = (theirs.Tables[n].Values["vals"] for n in (0, -1))
    if isinstance(ours, ml.ImprovementScale):
        sign = -1 if number in NEGATED else 1
        return np.array_equal(ours.rates.ravel(), sign * first.sort_index())
    if isinstance(ours, ml.SelectTable):
        rows, years = np.nonzero(~np.isnan(ours.q))
        ages = ours.start_age + rows + years * (number in BY_ATTAINED_AGE)
        keys = ages
        if first.index.nlevels == 2:
            keys = list(zip(ages, years + first.index.levels[1].min(), strict=True))
        if not np.array_equal(first[keys], ours.q[rows, years]):
            return False
        ours = ours.ultimate
    assert isinstance(ours, ml.LifeTable)
    ml.annuity(ours.closed().life(ours.start_age)).value(0.04)
    if theirs.Tables[-1].MetaData.AxisDefs[0].AxisName.lower() != "age":  # lapses by policy year
        return np.array_equal(ours.q, last.dropna())
    given = last[ours.ages - 15 * (number in ULTIMATE_BY_ISSUE_AGE)].to_numpy()
    if theirs.ContentClassification.ContentType == "Life Table":
        return np.allclose(ours.to_frame(radix=given[0])["l"], given, rtol=1e-12)
    return np.array_equal(ours.q, given)


def main() -> int:
    outcomes: Counter[str] = Counter()
    wall = cpu = 0.0
    for name in experience.search_soa()["table"]:
        wall, cpu = wall - time.perf_counter(), cpu - time.process_time()
        try:
            table = ml.read_table(name)
        except ml.InputError as error:
            table = error
        wall, cpu = wall + time.perf_counter(), cpu + time.process_time()
        if isinstance(table, ml.InputError):
            reason = re.findall(
                r"\) ((?:holds|has|is) (?:\d+ )?.*?)(?: by |,|:|\.$| such)", str(table)
            )
            outcomes[
                "refused: " + re.sub(r"\d+ ", "", reason[0] if reason else "holds several years")
            ] += 1
            if "--refused" in sys.argv:
                print(table)
        else:
            outcomes[type(table).__name__ if agrees(int(name[4:]), table) else f"WRONG {name}"] += 1
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:5}  {outcome}")
    print(f"{outcomes.total():5}  files, read in {wall:.1f} s ({cpu:.1f} s of CPU)")
    return any(outcome.startswith("WRONG") for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
