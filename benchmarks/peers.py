"""The peers' side of each comparison, in the stages of `side.py`.

Each function runs in its peer's environment, and so does its own importing.
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.side import Stages


def policy_years(path: str, end: str) -> Stages:
    """Exposure and its summary, from a frame in memory."""
    import actxps
    import polars as pl

    names = {"pol_num": "id", "term_date": "exit_date"}
    census = pl.read_parquet(path).select("sex", "issue_date", "status", **names)

    def work() -> Any:
        exposed = actxps.ExposedDF(census, end, target_status="death", default_status="active")
        return exposed.group_by("sex", "pol_yr").exp_stats().data

    cells = yield work
    yield {"deaths": cells["claims"].to_numpy(), "exposure": cells["exposure"].to_numpy()}


def bare_load(path: str, folder: str) -> Stages:
    """A CSV file into a table on disk."""
    import duckdb

    files = (f"{folder}/{number}.duckdb" for number in itertools.count())

    def work() -> str:
        with duckdb.connect(file := next(files)) as database:
            database.execute("CREATE TABLE census AS FROM read_csv($path)", {"path": path})
        return file

    with duckdb.connect((yield work)) as database:
        totals = "count(*) AS policies, count(*) FILTER (status = 'death') AS all_deaths"
        answer = database.table("census").aggregate(totals).fetchnumpy()
    yield answer


def kaplan_meier(path: str) -> Stages:
    """The curve and its interval, at each age of death."""
    from lifelines import KaplanMeierFitter

    exit, event, entry = _lives(path)
    fit = yield lambda: KaplanMeierFitter().fit(exit, event, entry=entry)
    ages = np.arange(40, 91)
    low, high = fit.confidence_interval_.reindex(ages, method="ffill").to_numpy().T
    yield {"km": fit.predict(ages).to_numpy(), "km_low": low, "km_high": high}


def weibull(path: str) -> Stages:
    """The parameters and their standard errors."""
    from lifelines import WeibullFitter

    exit, event, entry = _lives(path)
    fit = yield lambda: WeibullFitter().fit(exit, event, entry=entry)
    yield {
        "scale": fit.lambda_,
        "shape": fit.rho_,
        "shape_error": fit.summary["se(coef)"]["rho_"],
        "log_likelihood": fit.log_likelihood_,
    }


def reserves(path: str) -> Stages:
    """A loop over commutation columns, from a frame in memory."""
    import polars as pl
    import pyliferisk as peer

    policies = pl.read_parquet(path)
    times = pl.col("issue_age", "years_in_force", "term").cast(pl.Int64)
    covers = {"term": peer.Axn, "endowment": peer.AExn, "pure_endowment": peer.nEx}
    whole_life, annuity, temporary = peer.Ax, peer.aax, peer.aaxn

    def work() -> list[tuple[float, float]]:
        columns, results = peer.Actuarial(nt=_sult(), i=0.05), []
        for kind, amount, x, t, n in policies.select("benefit_type", "amount", times).iter_rows():
            if kind == "annuity":
                premium = amount * annuity(columns, x)
                reserve = amount * annuity(columns, x + t) if t else 0.0
            elif kind == "whole_life":
                premium = amount * whole_life(columns, x) / annuity(columns, x)
                reserve = amount * whole_life(columns, x + t) - premium * annuity(columns, x + t)
            else:
                cover = covers[kind]
                premium = amount * cover(columns, x, n) / temporary(columns, x, n)
                reserve = amount * cover(columns, x + t, n - t)
                reserve -= premium * temporary(columns, x + t, n - t)
            results.append((premium, reserve))
        return results

    found = np.transpose((yield work)) / policies["amount"].to_numpy()
    yield dict(zip(("net_premium", "net_reserve"), found, strict=True))


def endowments(path: str) -> Stages:
    """A plain loop over AExn and aaxn, from lists in memory."""
    import polars as pl
    from pyliferisk import Actuarial, AExn, aaxn

    policies = pl.read_parquet(path).rows()

    def work() -> tuple[list[float], list[float]]:
        columns, premiums, reserves = Actuarial(nt=_sult(), i=0.05), [], []
        for x, t, n in policies:
            premiums.append(premium := AExn(columns, x, n) / aaxn(columns, x, n))
            reserves.append(AExn(columns, x + t, n - t) - premium * aaxn(columns, x + t, n - t))
        return premiums, reserves

    yield dict(zip(("net_premium", "net_reserve"), (yield work), strict=True))


def _sult() -> list[float]:
    """The Standard Ultimate Life Table: its first age, and then its rates for each 1,000."""
    q = -1000 * np.expm1(-0.00022 - 2.7e-6 * 1.124 ** np.arange(20, 130) * 0.124 / np.log(1.124))
    return [20, *q.tolist(), 1000]


def basic_term(folder: str) -> Stages:
    """Each point's present values and each month's cash flows. Its inputs are left for us."""
    import lifelib
    import modelx

    model = modelx.read_model(Path(lifelib.__file__).parent / "libraries/basiclife/BasicTerm_ME")
    peer = model.Projection
    for name in ("model_point_table", "premium_table", "mort_table", "disc_rate_ann"):
        getattr(peer, name).to_csv(f"{folder}/{name}.csv")

    def work() -> Any:
        model.clear_all()
        return peer.result_pv(), peer.result_cf()

    values, months = yield work
    yield {"by_point": values["PV Net Cashflow"], "claims_by_month": months["Claims"][:-1]}


def _lives(path: str) -> list[Any]:
    import polars as pl

    return [column.to_numpy() for column in pl.read_parquet(path)["exit", "event", "entry"]]
