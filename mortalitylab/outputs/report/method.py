"""The last sections: the method and its fits, the study as run, and where it all came from."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

from mortalitylab.graduation.options import foreign_keys, method_named
from mortalitylab.groups import GroupKey
from mortalitylab.outputs.report import privacy
from mortalitylab.outputs.report.blocks import (
    Block,
    Cell,
    Grid,
    Points,
    Table,
    figures,
    in_words,
    panels,
)
from mortalitylab.outputs.report.stored import StoredRun

_MOST_FILES = 40
_LONGEST_VALUE = 300
_CRUDE = {
    "exact": "1 \N{MINUS SIGN} exp(\N{MINUS SIGN}events / central exposure)",
    "annual": "events / initial exposure",
    "distributed": "events / initial exposure, distributed over calendar years",
    "product_limit": "the product-limit estimate within each year",
}
_CLOSINGS = {
    "bend": "leaves at the same level and slope, then bends towards 1",
    "gompertz": "grows at its average rate over the last ten fitted ages",
    "kannisto": "grows on the logit scale as over the last ten fitted ages",
    "level": "stays level",
    "standard": "follows the standard table, scaled to join",
}


def method(run: StoredRun) -> Iterator[Block]:
    """The method in words, each fit, and the assumptions."""
    yield Points("", list(_steps(run)))
    yield from panels(run, partial(_fits, run), across=2)
    sections: dict[str, list[list[Cell]]] = defaultdict(list)
    unused = _unused(run)
    for key, value in privacy.settings_of(run).items():
        section, _, option = key.partition(".")
        if section not in unused and key not in unused:
            sections[section].append([option, shown(value)])
    tables = [
        Table(f"[{name}]", [], rows, words=2, style="dense keys") for name, rows in sections.items()
    ]
    yield Grid(tables, 0, "Assumptions: the study as run, with its defaults")


def provenance(run: StoredRun) -> Iterator[Block]:
    """The hash of each input, and the versions of the software."""
    hashes = list(json.loads(run.facts["input_hashes"]).items())
    hidden = len(hashes) - _MOST_FILES
    note = f"The other {hidden:,} are in the warehouse's runs." if hidden > 0 else ""
    yield Table("", ["Input", "SHA-256"], hashes[:_MOST_FILES], note, words=2, style="dense hashes")
    versions = ", ".join(" ".join(each) for each in json.loads(run.facts["versions"]).items())
    yield Points(
        "",
        [
            f"Software: {versions}.",
            f"The results are in warehouse.duckdb, under history, with run_id {run.run_id}. "
            f"The study file is kept in runs/{run.run_id}.",
        ],
    )


def shown(value: Any) -> str:
    """A value of the study file."""
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {shown(each)}" for key, each in value.items())
    elif isinstance(value, list):
        text = ", ".join(map(shown, value))
    elif isinstance(value, float):
        text = f"{value:.12g}"
    else:
        text = "none" if value is None else value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _builds_table(run: StoredRun) -> bool:
    return run.is_of_deaths and run.study["graduation"]["method"] != "none"


def _steps(run: StoredRun) -> Iterator[str]:
    scope, options = run.scope, run.study["graduation"]
    yield (
        "Exposure is the time observed at each age, from entry to exit. It follows the Society of "
        "Actuaries' Experience Study Calculations, or is as given in grouped data."
    )
    crude = scope["method"]
    if crude == "product_limit" and not run.rows("exposure")["product_limit_exposure"].count():
        crude = "exact"  # grouped data
    interval = (
        "binomial one, on Greenwood's variance" if crude == "product_limit" else "Poisson one"
    )
    yield (
        f"Crude q is {_CRUDE[crude]}, by {scope['weight']}. Its interval is the exact "
        f"{interval}{', widened for unequal amounts' if run.weight else ''}."
    )
    if run.rows("reporting_delays").height:
        yield "Exposure is scaled by the share of deaths reported so far, by the chain ladder."
    if weights := scope.get("year_weights"):
        yield f"Events and exposure are weighted by calendar year: {shown(weights)}."
    if _builds_table(run):
        words = method_named(options["method"]).words.format(name=in_words(options["method"]))
        text = f"Graduation is by {words}."
        if options["select_years"]:
            text += f" The select period, in years, is {options['select_years']}."
        if options["by_year"]:
            text += " It smooths over calendar years too, and the table is the last year's."
        if options["overdispersion"]:
            text += " It allows for deaths that vary more than Poisson counts."
        yield text
        younger = f" Younger ages follow {shown(options['below'])}, scaled to join."
        is_scaled = (
            method_named(options["method"]).scaled_by or "base" in run.rows("model_effects")["term"]
        )
        above = "the standard's last age" if is_scaled else "the fitted ages"
        yield (
            (
                "The table takes its shape from the standard, at all of its ages. "
                if is_scaled
                else ""
            )
            + f"Above {above} the force of mortality {_CLOSINGS[options['closing']]}, and q "
            f"is 1 at 120.{younger if options['below'] else ''}"
        )
        text = "Intervals are for sampling error alone, and not a wrong model or closing rule."
        if draws := run.study["uncertainty"]["draws"]:
            text += f" Those of life expectancy and values are from {draws:,} drawn tables."
        yield text
    if projection := run.study["projection"]:
        yield f"Rates are forecast for {projection['years']} years by {projection['model']}."


def _fits(run: StoredRun, key: GroupKey) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    sources: dict[str, dict[str, None]] = {}
    last = ""
    for fit in run.of(key, "fits").to_dicts():
        is_first, last = fit["model"] != last, fit["model"]
        sources.setdefault(fit["fitted_to"], {})[in_words(last)] = None
        error = "" if fit["std_error"] is None else figures(fit["std_error"], ".3g")
        rows.append(
            [
                in_words(last) if is_first else "",
                fit["parameter"],
                figures(fit["estimate"], ",.6g"),
                "at its bound" if fit["on_boundary"] else error,
                figures(fit["aic"], ",.1f") if is_first and fit["aic"] is not None else "",
            ]
        )
    if rows:
        note = " ".join(
            f"{', '.join(names)}: fitted to {to}." for to, names in sources.items() if to
        )
        if any(row[0] in ("Gompertz", "Makeham") for row in rows):
            note += " For Gompertz and Makeham, the force is A + B c^x."
        if any(to.endswith("at all ages") for to in sources if to):
            note += " A fit at all ages is for comparison, and sets no rate."
        headings = ["Model", "Parameter", "Estimate", "Std error", "AIC"]
        yield Table("", headings, rows, note, words=2, style="dense")


def _unused(run: StoredRun) -> set[str]:
    """The sections and keys that had no bearing on this run."""
    unused = {"name", "resources", "report"}
    unused |= {f"graduation.{key}" for key in foreign_keys(run.study["graduation"]["method"])}
    for number, each in enumerate(run.study.get("candidate", ()), 1):
        unused |= {f"candidate.{number}.{key}" for key in foreign_keys(each["method"])}
    if run.rows("lapse_table").height:
        own = ("method", "terms", "order", "smoothing", "shock_years")
        unused |= {f"graduation.{key}" for key in run.study["graduation"] if key not in own}
        unused.add("uncertainty")
    elif not _builds_table(run):
        unused |= {"graduation", "uncertainty", "validation.min_events"}
    if "exact" in run.rows("life_table")["age_basis"]:  # the key is for policy ages
        unused.add("study.age_basis")
    analysis = run.study["analysis"]
    if not (run.study["expected"] or analysis["cox"] or analysis["transitions"]):
        unused.add("analysis")
    return unused
