"""If `check` passes, `run` does not exit 2; and what `check` refuses, `run` refuses too."""

import tempfile
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import gompertz_cells, write_study

import mortalitylab as ml
from mortalitylab.study.check import check_study
from mortalitylab.study.runner import run_steps

SPELLS = pl.DataFrame(
    {
        "entry_age": [60.0 + n % 20 for n in range(400)],
        "follow_up": [1 + (n * 7 % 50) / 4 for n in range(400)],
        "status": [n % 3 == 0 for n in range(400)],
        "sex": ["F", "M"] * 200,
    }
)
DATA = {
    "cells": (pl.concat(gompertz_cells(sex=pl.Series([s] * 41)) for s in "FM"), {}),
    "years": (
        pl.concat(gompertz_cells(year=year, sex="F") for year in range(2015, 2021)),
        {},
    ),
    "spells": (SPELLS, {}),
    "census": (ml.simulate_census(2500), {"end": "2024-12-31"}),
}
POLICIES = "id,sex,benefit_type,amount,issue_age,years_in_force\n1,{sex},annuity,1,{age},0\n"
SECTIONS = {
    "projection": [{}, {"ages": [10, 20]}],
    "analysis": [{"cox": True}, {"transitions": True}],
    "graduation": [
        {"select_years": 2},
        {"by_year": True},
        {"method": "gompertz", "ages": [5, 9]},
        {"method": "credibility", "standard": "sult"},
        {"method": "gompertz", "below": "sult"},
    ],
    "expected": [
        [{"name": "a", "rates": [0.1]}],
        [{"name": "a", "table": {"F": "sult"}}],
        [{"name": "a", "table": "sult", "improvement": 0.01, "base_year": 2010}],
    ],
    "valuation": [
        {"policies": "policies.csv", "interest": 0.05},
        {"policies": "policies.csv", "interest": 0.05, "improvement": 0.01, "date": "2025-01-01"},
    ],
}
STUDIES = st.dictionaries(st.sampled_from(list(SECTIONS)), st.integers(0, 4), max_size=2)


@settings(max_examples=16)
@given(st.sampled_from(list(DATA)), STUDIES, st.sampled_from("FX"), st.sampled_from([10, 70]))
@example("cells", {"projection": 0}, "F", 70)
@example("cells", {"graduation": 0}, "F", 70)
@example("cells", {"analysis": 0}, "F", 70)
@example("cells", {"valuation": 0}, "F", 10)
@example("cells", {"valuation": 0}, "X", 70)
def test_check_and_run_refuse_the_same_studies(kind, choices, sex, age):
    sections = {name: SECTIONS[name][n % len(SECTIONS[name])] for name, n in choices.items()}
    with tempfile.TemporaryDirectory() as name:
        folder, (rows, window) = Path(name), DATA[kind]
        rows.write_csv(folder / "data.csv")
        (folder / "policies.csv").write_text(POLICIES.format(sex=sex, age=age))
        scope = {"by": "sex", **window}
        study = write_study(folder, data={"path": "data.csv"}, study=scope, **sections)
        if check_study(study).problems:
            with pytest.raises(ml.InputError):
                run_steps(study, None)
        else:
            with suppress(ml.ValidationFailedError):
                assert run_steps(study, None).run_id == 1
