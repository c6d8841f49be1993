"""The names that systems give to our columns and statuses. They only ever fill in a draft."""

import re
from collections.abc import Sequence

from mortalitylab.ingest.options import Kind
from mortalitylab.ingest.sources.grids import bare_name


def _date(words: str) -> str:
    return f"({words})(date|dt|day|on)|(date|dt)(of)?({words})"


MARK = "CHECK"  # on each line of a draft that the user must settle
DURATION = "(policy|pol)?dur(ation)?"
_COUNT = "(count|cnt|no|number)?"
_LAPSE = "(lapse|surrender|withdrawal)s?"
LAPSES = f"(numberof|actual)?{_LAPSE}{_COUNT}"
_NUMBER = "(id|no|nr|num|number|ref|key)"
_WHOSE = r"((la|life|insured|member|client|ph)\d?)?"
_DEATH_DATE = _date("death") + "|dod"
_IN_FORCE = "(time|years|months|days)inforce"
# Patterns over bare names, the likeliest first.
_TITLES = {
    "id": [f"(pol|policy|contract|cert|certificate|member|record){_NUMBER}", "policy|contract"],
    "life_id": [f"(life|insured|person|client|customer){_NUMBER}"],
    "birth_date": [f"{_WHOSE}({_date('birth')}|dob|born|birthday)"],
    "issue_date": [
        _date("issue|iss|inception|commencement|effective|eff|start") + "|doi|issued",
    ],
    "entry_date": [
        _date("entry|join|joined|joining|hire") + "|doe",
        _date("retirement|retired|pension(start|started|commenced)"),
    ],
    "exit_date": [
        _date("exit|term|termination|end|leaving|left|status"),
        _DEATH_DATE,
    ],
    "issue_age": ["issage|ageat(issue|entry)|entryage", "age"],
    "snapshot_date": [_date("snapshot|asof|asat|extract|valuation|report") + "|asof|asat|snapshot"],
    "status": [
        "(pol|policy|contract|member|record|current|exit|life|vital)?stat(us)?(code|cd)?",
        "event|death|died|dead|deceased|cens|outcome|exitreason",
        r"(?!smok|marital|tobacco|employ|tax)\w*status(code|cd)?",
    ],
    "amount": [
        "sum(assured|insured|assd|ins)|face(amount|amt|value)?|(death)?benefit(amount)?|sa|amt"
    ],
    "entry_age": ["enter|entry|ageatentry|agein|startage", "age"],
    "exit_age": ["exit|ageatexit|ageout|endage|stop"],
    "follow_up": ["futime|followup(time|days|months|years)|survtime|time"],
    "age": ["x|attainedage", "(single|five|ten)?(year)?ages?(group|band)?s?"],
    "deaths": [f"(numberof|actual)?(death|claim)s?{_COUNT}|dx?"],
    "events": [LAPSES],
    "exposure": [
        f"(central|initial)?exposures?{_COUNT}|expo|ec|(policies|lives)exposed|personyears|pyears",
        "population|ex",
    ],
    "deaths_amount": [f"(death|claim|deathclaim|event|{_LAPSE})s?(amount|amt)"],
    "exposure_amount": ["(exposure|exposed)(amount|amt)|(amount|amt)(exposed|exposure)"],
    "policy_year": ["polyear|polyr", DURATION],
    "year": ["calendaryear|observationyear"],
    "sex": [f"{_WHOSE}(sex|gender)"],
}
# What each kind needs, of which one of each tuple will do; then what it may have.
_KINDS: dict[Kind, tuple[list[tuple[str, ...]], list[str]]] = {
    "census": (
        [
            ("id",),
            ("issue_date", "entry_date"),
            ("birth_date", "issue_age"),
            ("exit_date",),
            ("status",),
        ],
        ["amount", "life_id", "snapshot_date", "sex"],
    ),
    "grouped": (
        [("age", "issue_age"), ("deaths", "events"), ("exposure",)],
        ["year", "policy_year", "deaths_amount", "exposure_amount", "sex"],
    ),
    "spells": ([("entry_age",), ("exit_age", "follow_up"), ("status",)], ["id", "amount", "sex"]),
}
_FACTORS = "smok|smkr|tobacco|prod|plan|channel|class|categ|region|occup"
_STATUSES = {
    "active": "active|inforce|if|alive|living|inpayment|premiumpaying|paidup|censored|0|false",
    "death": "death|deaths|dead|died|deceased|deathclaim|dth|1|true",
    "lapse": "lapsed?|surrender(ed)?|cancell?ed|withdraw(al|n)",
    "expiry": "expir(y|ed)|matur(ity|ed)",
}


def guess_columns(header: Sequence[str]) -> tuple[Kind, dict[str, str], list[str]]:
    """The kind that fits best, the file's name for each of ours, and the needed ones it lacks."""
    guesses = [(kind, *_columns_as(kind, header)) for kind in _KINDS]
    return min(guesses, key=lambda guess: len(guess[2]) / len(_KINDS[guess[0]][0]))


def guess_status(value: str) -> str | None:
    """The status that a word plainly means. A letter or another code means none."""
    bare = bare_name(value) if value[0] != "-" else value
    return next((status for status, words in _STATUSES.items() if re.fullmatch(words, bare)), None)


def guess_factors(titles: Sequence[str]) -> list[str]:
    """The columns whose names are those of usual risk factors."""
    return [title for title in titles if re.search(_FACTORS, bare_name(title))]


def _columns_as(kind: Kind, header: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    needs, optional = _KINDS[kind]
    names = [*(name for need in needs for name in need), *optional]
    found = {
        name: title for name in names for title in header if bare_name(title) == bare_name(name)
    }
    for need in [*needs, *((name,) for name in optional)]:
        for name in need:
            free = [title for title in header if title not in found.values()]
            alike = (
                title
                for pattern in _TITLES[name]
                for title in free
                if re.fullmatch(pattern, bare_name(title))
            )
            if not found.keys() & set(need) and (title := next(alike, None)):
                found[name] = title
    for need in needs if kind == "census" else ():  # a year alone, for want of anything better
        for name in (name for name in need if name.endswith("_date")):
            if not found.keys() & set(need) and (title := _year_of(name, header)):
                found[name] = title
    ordered = {name: found[name] for name in names if name in found}
    lacking = [need[0] for need in needs if not found.keys() & set(need)]
    if kind == "grouped" and "events" in found and "policy_year" in found:
        lacking = [name for name in lacking if name != "age"]  # lapses need no ages
    died = next((title for title in header if re.fullmatch(_DEATH_DATE, bare_name(title))), None)
    died = died or _year_of("death_date", header)
    if kind == "census" and "exit_date" in lacking and died:
        ordered["exit_date"] = died
        lacking.remove("exit_date")
    if kind == "census" and any(re.fullmatch(_IN_FORCE, bare_name(title)) for title in header):
        dates = [name for name in lacking if name in ("issue_date", "exit_date")]
        lacking = [name for name in lacking if [name] != dates]
    if kind == "census" and "status" in lacking and died:
        others = {name: title for name, title in ordered.items() if title != died}
        return others | {"death_date": died}, [name for name in lacking if name != "status"]
    return ordered, lacking


def _year_of(name: str, header: Sequence[str]) -> str | None:
    event = name.removesuffix("_date")
    pattern = f"{event}(year|yr)|(year|yr)(of)?{event}"
    return next((title for title in header if re.fullmatch(pattern, bare_name(title))), None)
