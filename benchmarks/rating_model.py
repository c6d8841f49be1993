"""How near a rating model comes to a known truth, and how fast it fits.

    python -m benchmarks.rating_model [--blocks 500]
    python -m benchmarks.rating_model --speed [--cells 1000000]    (needs glum)
    python -m benchmarks.rating_model --statsmodels                (needs statsmodels)

Each block is simulated as cells, with about 5,000 deaths. Its mortality is a standard table's times
effects of class, of selection, and of a size band that fades with age. One class has 2% of the
exposure. Claims are measured on the block's own exposure.
"""

import argparse
import time
from collections import defaultdict

import numpy as np
import polars as pl

import mortalitylab as ml
from mortalitylab import experience

CLASSES = {"best": (0.55, 0.3), "good": (0.8, 0.33), "plain": (1.2, 0.35), "rated": (2.0, 0.02)}
SIZES = {"small": (0.25, 3e4), "middle": (0.0, 1.2e5), "large": (-0.3, 5e5)}
STANDARDS = {"F": ml.read_table("sult").scaled(0.8), "M": ml.read_table("sult").scaled(1.2)}
TERMS = ["risk_class", "size", "size:age", "policy_year"]
FITS = {
    "on the standard, by count": {"terms": TERMS, "standard": STANDARDS, "by": "sex"},
    "on the standard, by amount": {
        "terms": TERMS,
        "standard": STANDARDS,
        "by": "sex",
        "weight": "amount",
    },
    "on its own curve, by count": {"terms": ["sex", *TERMS]},
}
SPREAD = 0.6  # of the log of an amount, within its band


def population(deaths=5000):
    """Cells with their true `force`."""
    rows = []
    age, year = (each.ravel() for each in np.meshgrid(np.arange(35, 86), np.arange(1, 16)))
    t = (age - 35) / 50
    for sex, table in STANDARDS.items():
        standard = -np.log1p(-table.q[age - table.start_age]) * (1 - 0.45 * np.exp(-(year - 1) / 3))
        for name, (multiple, share) in CLASSES.items():
            for size, (effect, amount) in SIZES.items():
                cells = {
                    "age": age,
                    "policy_year": year,
                    "central_exposure": share
                    * np.exp(-(((age - year - 50) / 16) ** 2) - year / 12),
                    "force": standard * multiple * np.exp(effect * (2 * t**3 - 3 * t**2 + 1)),
                    **{"sex": sex, "risk_class": name, "size": size, "amount": amount},
                }
                rows.append(pl.DataFrame(cells))
    exposure, amount = pl.col("central_exposure"), pl.col("amount")
    cells = pl.concat(rows).with_columns(exposure * deaths / exposure.dot("force"))
    return cells.with_columns(
        central_exposure_amount=exposure * amount,
        central_exposure_amount_squared=exposure * amount**2 * np.exp(SPREAD**2),
    )


def with_deaths(cells, random):
    events = random.poisson(cells["central_exposure"] * cells["force"])
    sizes = random.lognormal(-(SPREAD**2) / 2, SPREAD, events.sum())
    claims = np.bincount(np.repeat(np.arange(events.size), events), sizes, events.size)
    return cells.with_columns(events=events, events_amount=cells["amount"] * claims)


def measured(model, cells, suffix):
    """The name, error and coverage of the claims in all and in each class, and of some rates."""
    rated = model.predict(cells)
    fitted = rated[f"expected_events{suffix}"].to_numpy()
    truth = (cells[f"central_exposure{suffix}"] * cells["force"]).to_numpy()
    places = model._design.places(model._variables.codes(cells))
    for name in ("all", *CLASSES):
        own = (cells["risk_class"] == name).to_numpy() | (name == "all")
        error = np.linalg.norm(model._design.totals(places, fitted * own) @ model._estimate.root)
        miss = (fitted - truth) @ own
        yield f"claims, {name}", miss / (truth @ own), abs(miss) <= 1.96 * error
    q = 1 - (-pl.col("force")).exp()
    rated = rated.select("age", error=pl.col("q") / q - 1, covered=q.is_between("q_low", "q_high"))
    for age in (45, 60, 75):
        yield f"each q at {age}", *rated.filter(age=age)["error", "covered"].mean().row(0)


def accuracy(blocks):
    cells = population()
    for title, options in FITS.items():
        found, random, began = defaultdict(list), np.random.default_rng(0), time.process_time()
        for _ in range(blocks):
            model = experience.fit_model(with_deaths(cells, random), **options)
            for name, *figures in measured(model, cells, "_amount" * ("weight" in options)):
                found[name].append(figures)
        print(f"{blocks} blocks {title}: {time.process_time() - began:.0f} CPU seconds")
        print(f"{'':18}{'bias':>9}{'spread':>9}{'covered':>9}")
        for name, rows in found.items():
            errors, covered = np.array(rows).T
            print(f"{name:18}{errors.mean():+9.2%}{errors.std():9.2%}{covered.mean():9.1%}")


def speed(count):
    """Seven factors of eight levels make 50 parameters, and nearly every cell is distinct."""
    from glum import GeneralizedLinearRegressor

    random, names = np.random.default_rng(0), [f"factor_{n}" for n in range(7)]
    codes, age = random.integers(8, size=(7, count)), random.integers(30, 90, count)
    exposure, standard = random.uniform(1, 20, count), STANDARDS["M"]
    base = exposure * -np.log1p(-standard.q[age - standard.start_age])
    effects = np.take_along_axis(random.normal(0, 0.2, (7, 8)), codes, 1).sum(axis=0)
    levels = pl.Series(list("abcdefgh"))
    cells = pl.DataFrame(
        {name: levels.gather(code) for name, code in zip(names, codes, strict=True)}
        | {"age": age, "exposure": exposure, "deaths": random.poisson(base * np.exp(effects))}
    )
    table = cells[names].to_pandas().astype("category")  # glum's fastest form, and not timed

    def glum():
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        return model.fit(table, cells["deaths"].to_numpy(), offset=np.log(base))

    fits = {
        "glum": glum,
        "ours": lambda: experience.fit_model(cells, names, standard=standard),
        "ours, no penalty": lambda: experience.fit_model(
            cells, names, standard=standard, penalised=False
        ),
    }
    for name, fit in fits.items():
        times = []
        for _ in range(3):
            began = time.process_time()
            model = fit()
            times.append(time.process_time() - began)
        print(f"{name:18}{min(times):6.2f} CPU seconds")
    theirs = glum().predict(table, offset=np.log(base))
    gap = np.abs(model.predict(cells)["expected_events"].to_numpy() / theirs - 1).max()
    print(f"With no penalty, expected deaths differ by at most {gap:.1e}")


def against_statsmodels():
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    cells = with_deaths(population(), np.random.default_rng(0))
    terms = ["risk_class", "size", "size:age", "sex:risk_class"]
    model = experience.fit_model(cells, terms, standard=STANDARDS, by="sex", penalised=False)
    ours, t = model.predict(cells), (pl.col("age") - 35) / 50
    frame = ours.with_columns(h=2 * t**3 - 3 * t**2 + 1).to_pandas()
    offset = np.log(frame["expected_events"] / frame["multiple"])  # the standard's expected deaths
    formula = "events ~ sex * risk_class + size + size:h"
    theirs = smf.glm(formula, frame, family=sm.families.Poisson(), offset=offset).fit(tol=1e-12)
    errors = np.log(np.log1p(-frame["q_high"]) / np.log1p(-frame["q"])) / 1.959963984540054
    gaps = {
        "expected deaths": frame["expected_events"] / theirs.fittedvalues,
        "standard errors": errors / theirs.get_prediction().linpred.se_mean,
        "AIC": model.aic / theirs.aic,
    }
    for name, ratio in gaps.items():
        print(f"{name} differ by at most {np.max(np.abs(ratio - 1)):.1e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=500)
    parser.add_argument("--cells", type=int, default=1_000_000)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--statsmodels", action="store_true")
    arguments = parser.parse_args()
    if arguments.speed:
        speed(arguments.cells)
    elif arguments.statsmodels:
        against_statsmodels()
    else:
        accuracy(arguments.blocks)


if __name__ == "__main__":
    main()
