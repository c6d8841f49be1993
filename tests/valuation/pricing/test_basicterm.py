"""lifelib's BasicTerm models, set up as the benchmark does, against lifelib's own results."""

import runpy

import numpy as np
import polars as pl
import pytest
from support import ROOT, reference

benchmark = runpy.run_path(str(ROOT / "benchmarks/basic_term.py"))

LINES = {"Premiums": "premiums", "Claims": "claims", "Expenses": "expenses"}
LINES |= {"Commissions": "commissions"}


def read(name):
    return pl.read_csv(reference(f"data/basicterm/{name}.csv"), infer_schema_length=None)


@pytest.mark.parametrize(("model", "total"), [("m", 14489630.534602), ("me", 215146132.068481)])
def test_every_point_and_month_agrees_with_lifelib(model, total):
    basis = benchmark["basic_term_basis"](read("mort_table"), read("disc_rate_ann"))
    points = read(f"model_points_{model}")
    if model == "m":
        test = benchmark["basic_term_m"](points, basis)
    else:
        test = benchmark["basic_term_me"](points, read("premium_table"), basis)
    values, by_point = test.present_values(basis.interest), read(f"expected_pv_{model}")
    months = read(f"expected_cashflows_{model}")[:-1]
    assert values["net_cashflow"].sum() == pytest.approx(total, rel=1e-10)
    assert test.npv(basis.interest) == pytest.approx(total, rel=1e-10)
    np.testing.assert_allclose(values["premium"] / 12, by_point["premium_pp"], rtol=1e-14)
    for theirs, ours in LINES.items():
        np.testing.assert_allclose(values[ours], by_point[f"PV {theirs}"], rtol=1e-11)
        np.testing.assert_allclose(test.cashflows[ours][1:], months[theirs], rtol=1e-11)
    # A difference of large amounts, so its precision is that of the premiums.
    error = (values["net_cashflow"] - by_point["PV Net Cashflow"]).abs()
    assert (error <= 1e-11 * (by_point["PV Premiums"] + by_point["PV Claims"])).all()
