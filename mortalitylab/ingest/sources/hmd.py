"""The Human Mortality Database's files of deaths and of exposures, as one set of grouped data."""

import re
from collections.abc import Sequence
from dataclasses import replace

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.relations import Source
from mortalitylab.warehouse.statements import Connection, run_file

TABLE = "hmd"

_HEADER = ["Year", "Age", "Female", "Male", "Total"]
_MEASURE = re.compile(r"\b(Deaths|Exposure)\b.*?\(period", re.IGNORECASE)
_STEPS = re.compile(r"\b\d+x\d+\b")
_NEEDS = (
    "A study needs one population's two period files, with their titles: give Exposures_1x1.txt "
    "as data.path, and Deaths_1x1.txt as data.deaths."
)


def is_hmd(source: Source) -> bool:
    """Whether a source has the layout of the database's deaths and exposures."""
    return source.own_header == _HEADER and source.first_line is None


def measure_of(source: Source) -> str:
    """`deaths` or `exposure`, as the file's title says. A file of anything else is refused."""
    if not (found := _MEASURE.search(source.title)):
        raise InputError(
            f"{source.file.name} is from the Human Mortality Database, and its title does not say "
            f"that it holds period deaths or exposures. {_NEEDS} A file of rates can be a table."
        )
    return found[1].lower()


def paired(connection: Connection, sources: Sequence[Source]) -> Source:
    """Year, age, sex, deaths and exposure, under the lines of the file of exposures."""
    measures = list(map(measure_of, sources))
    if sorted(measures) != ["deaths", "exposure"]:
        raise InputError(f"{sources[0].file.name} is from the Human Mortality Database. {_NEEDS}")
    deaths, exposures = (sources[measures.index(each)] for each in ("deaths", "exposure"))
    places = [_MEASURE.split(each.title)[0].strip(" ,") for each in (deaths, exposures)]
    if places[0] != places[1]:
        raise InputError(f"The deaths are of {places[0]!r}, and the exposures of {places[1]!r}.")
    steps = [found[0] if (found := _STEPS.search(s.title)) else "" for s in (deaths, exposures)]
    if all(steps) and (steps[0] != steps[1] or not steps[0].endswith("x1")):
        raise InputError(
            f"The deaths are {steps[0]} and the exposures are {steps[1]}. A study needs the same "
            "ages in both, and single calendar years: use the two 1x1 files, or the two 5x1."
        )
    run_file(connection, "ingest/hmd", deaths=deaths.relation, exposures=exposures.relation)
    header = ["year", "age", "sex", "deaths", "exposure"]
    return replace(exposures, header=header, types=["VARCHAR"] * 5, relation=TABLE, hive={})
