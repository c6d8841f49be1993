"""What the library's objects show in a notebook."""

import re

import numpy as np
import polars as pl
import pytest

import mortalitylab as ml
from mortalitylab import pensions, pricing, states

TABLE = ml.LifeTable([0.1, 0.2, 0.5, 1], 60, name="<b>T")
SELECT = ml.SelectTable([[np.nan, 0.15], [0.05, np.nan]], TABLE, 60)
SCALE = ml.ImprovementScale([[0.01, 0.02], [0.03, 0.04]], 60, 2020)


def cells(shown):
    rows = re.findall("<tr>(.*?)</tr>", shown._repr_html_())
    return [re.findall("<t[dh][^>]*>(.*?)</t", row) for row in rows]


def drawn(shown):
    return {each.name: list(zip(each.x, each.y, strict=True)) for each in shown.plot().data}


def test_a_table():
    assert cells(TABLE)[:2] == [["age", "q", "l", "e"], ["60", "0.1", "100,000", "2.48"]]
    assert drawn(TABLE) == {"q": [(60, 0.1), (61, 0.2), (62, 0.5), (63, 1)]}
    assert "<b>" not in TABLE._repr_html_() + TABLE.plot().layout.title.text


def test_a_select_table_with_missing_rates():
    assert cells(SELECT)[1:] == [["60", "", "0.15"], ["61", "0.05", ""]]
    assert drawn(SELECT)["selected at 60"] == [(61, 0.15)]


def test_a_generational_table_and_its_scale():
    table = ml.GenerationalTable(SELECT, SCALE, year=2021, base_year=2020)
    assert cells(table)[0] == ["age", "2021", "2041", "2061"]
    assert drawn(table)["2021"][0] == (60, 0.098)
    assert cells(SCALE) == [["age", "2020", "2021"], ["60", "0.01", "0.02"], ["61", "0.03", "0.04"]]
    assert np.transpose(SCALE.plot().data[0].z).tolist() == SCALE.rates.tolist()
    assert drawn(ml.ImprovementScale(0.01)) == {"": [(0, 0.01)]}


@pytest.mark.parametrize(
    ("law", "last"),
    [
        (ml.ConstantForce(np.log(2)), (110, 0.5)),
        (ml.DeMoivre(100), (99, 1)),
        (ml.DeMoivre(90.5), (89, 0.666667)),
        (ml.Adjusted(ml.LifeTable([0.1, 0.2], 60), age_shift=5), (56, 0.2)),
        (ml.SelectForce(TABLE, lambda s: 0.5, 1), (63, 1)),
    ],
    ids=repr,
)
def test_a_law_is_shown_as_far_as_it_goes(law, last):
    [line] = drawn(law).values()
    assert line[-1] == last
    assert cells(law)[-1] == [f"{each:g}" for each in last]


def test_what_has_no_table_falls_back_on_its_repr():
    assert ml.FromForce(lambda age: 0.5 - age / 100)._repr_html_() is None
    assert ml.annuity(ml.CERTAIN)._repr_html_() is None
    assert ml.annuity(TABLE.life([60, 61]))._repr_html_() is None


def test_payments():
    x = TABLE.life(62)
    loss = 1000 * ml.insurance(x) - 20 * ml.annuity(x)
    assert repr(loss) == "Payments(1,000 insurance - 20 annuity)"
    assert drawn(loss) == {"": [(0, -20), (1, 490), (2, 500)]}
    assert cells(loss)[2] == ["1", "1", "490"]
    assert drawn(ml.annuity(TABLE.life([62, 63]))) == {"": [(0, 2), (1, 0.5)]}


def test_decrements_and_their_payments():
    table = states.DecrementTable({"death": [0.1, 0.2], "lapse": [0.3, 0]}, 60)
    assert drawn(table)["lapse"] == [(60, 0.3), (61, 0)]
    assert cells(table)[2] == ["61", "60,000", "12,000", "0"]
    assert drawn(states.annuity(table.life(60), "active", 2)) == {"": [(0, 1), (1, 0.6)]}


def test_results():
    rows = pl.DataFrame({"id": [1, 2], "amount": [100, -1]}).with_columns(
        benefit_type=pl.lit("whole_life"), issue_age=62, years_in_force=1, premium=80
    )
    with pytest.warns(ml.MortalityLabWarning):
        policies = ml.value_policies(rows, TABLE, 0)
    assert repr(policies) == "PolicyValues(policies valued: 1 of 2, net reserve 33.33)"
    assert cells(policies)[1][:3] == ["whole_life", "2", "1"]
    assert drawn(policies)["gross premiums"] == [(1, 80)]

    pensioner = pl.DataFrame({"id": 1, "status": "pensioner", "age": 62, "pension": 10})
    members = pensions.value_members(pensioner, TABLE, 0, accrual=0, retirement_age=60)
    assert repr(members) == "MemberValues(members valued: 1, liability 15.00)"
    assert cells(members)[1][:4] == ["pensioner", "1", "0", "15"]
    assert drawn(members) == {"benefits": [(1, 10), (2, 5)]}

    test = pricing.project(rows.head(1), pricing.Basis(TABLE, 0))
    assert repr(test) == "Projection(times 0 to 1, total profit -20.00)"
    assert dict(zip(*cells(test)[::2], strict=True))["claims"] == "100"
    assert drawn(test) == {"": [(0, 0), (1, -20)]}
