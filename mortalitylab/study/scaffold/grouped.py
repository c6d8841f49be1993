"""The lines of a first study file that only grouped data needs."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.study.scaffold.column_names import DURATION, LAPSES, MARK

_FIRST_YEAR = 1000


def with_clocks(
    found: Mapping[str, str], header: Sequence[str], least: Callable[[str], float | None]
) -> dict[str, str]:
    """The guessed columns, corrected by the `least` number in each that may hold policy years."""
    columns = dict(found)
    if "policy_year" in columns and (least(columns["policy_year"]) or 0) >= _FIRST_YEAR:
        columns.setdefault("year", columns.pop("policy_year"))
        if title := next((t for t in header if re.fullmatch(DURATION, bare_name(t))), None):
            columns["policy_year"] = title
    title = columns.get("policy_year", "")
    if re.fullmatch(DURATION, bare_name(title)) and least(title) == 0:
        columns["years_in_force"] = columns.pop("policy_year")
    return columns


def data_lines(found: Mapping[str, str]) -> Iterator[str]:
    """What to say under [data] of the exposure and the policy years."""
    if re.fullmatch(DURATION, bare_name(found.get("policy_year", ""))):
        yield f"# {MARK}: policy_year counts from 1. A count from 0 is years_in_force."
    title = bare_name(found.get("exposure", ""))
    if "initial" in title or (_is_of_lapses(found) and "central" not in title):
        yield f'exposure = "initial"  # {MARK}: or "central", if exposure ends on the day of exit'
    elif not re.search("central|population|years", title):
        yield f'# exposure = "initial"  # {MARK}: if each death is exposed to the end of its year'


def study_lines(found: Mapping[str, str]) -> Iterator[str]:
    """What to say under [study] of the decrement, the ages and the amounts."""
    if _is_of_lapses(found):
        yield 'decrement = "lapse"'
    elif "issue_age" in found and "age" not in found:
        yield f'age_basis = "last"  # {MARK}: or "nearest", as the issue ages are'
    if "exposure_amount" in found:
        yield '# weight = "amount"  # for rates by amount'


def _is_of_lapses(found: Mapping[str, str]) -> bool:
    return bool(re.fullmatch(LAPSES, bare_name(found.get("events", ""))))
