"""A regression's warnings name a level to the user, and not in what is shared."""

import polars as pl
import pytest

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.options import Scope
from mortalitylab.study.analysis.actual_expected import risk_factors


@pytest.mark.parametrize(("events", "code"), [(0.0, "no_regression"), (1.0, "terms_aliased")])
def test_the_level_of_one_life_is_not_in_the_shareable_text(events, code):
    scope, found = Scope(factors=("grade", "job")), Diagnostics()
    grade, job = scope.label_names
    cells = {grade: ["staff", "board"], job: ["clerk", "chairman"]}
    cells |= {"events": [50.0, events], "expected_events": [40.0, 0.01]}
    risk_factors(pl.DataFrame(cells), scope, found)
    [warning] = found
    label, level = ("job", "chairman") if events else ("grade", "board")
    assert (warning.code, bool(warning.personal)) == (code, True)
    assert f"{label} = {level}" in warning.message
    assert label in warning.shareable
    assert level not in warning.shareable
