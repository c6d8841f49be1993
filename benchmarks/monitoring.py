"""False alarms and time to alert of the test for drift, over five years of monthly runs.

    python -m benchmarks.monitoring [--trials 4000]

Each trial simulates monthly deaths as Poisson counts, and gives each month's window to the test
that a run uses. The tolerance is 0 for false alarms, which is the worst case, and 5% for drifts.
By amount, claims are lognormal with a log standard deviation of 1.
"""

import argparse
import itertools

import numpy as np
import polars as pl

from mortalitylab.study.analysis.drift import LOOKS, judge

WINDOWS = {"growing": LOOKS, "rolling 12 months": 12, "rolling 1 month": 1}


def first_alerts(trials, deaths, ratio, tolerance, months, weight="count", tests=1):
    """The month of each trial's first alert, or infinity. `deaths` are expected a month."""
    random = np.random.default_rng([int(deaths), months, round(100 * ratio)])
    counts = random.poisson(deaths * ratio, (trials, LOOKS))

    def in_window(monthly):
        sums = np.cumsum(monthly, axis=1, dtype=float)
        return (sums - np.pad(sums, ((0, 0), (months, 0)))[:, :LOOKS]).ravel()

    expected = in_window(np.full(counts.shape, deaths))
    cells = {
        "look": np.arange(counts.size),
        "events": in_window(counts),
        "expected_events": expected,
    }
    if weight == "amount":
        claims = [random.lognormal(-0.5, 1, count).sum() for count in counts.ravel()]  # mean 1
        cells |= {
            "events_amount": in_window(np.reshape(claims, counts.shape)),
            "expected_events_amount": expected,
            "central_exposure_amount": 1.0,
            "central_exposure_amount_squared": np.e,
        }
    rows = judge(pl.DataFrame(cells), ["look"], tolerance, tests, weight)
    alerts = rows["drifted"].to_numpy().reshape(counts.shape)
    return np.where(alerts.any(axis=1), alerts.argmax(axis=1) + 1, np.inf)


def false_alarms(trials):
    for weight, deaths in itertools.product(("count", "amount"), (10, 100, 1000)):
        shares = {
            name: np.isfinite(first_alerts(trials, deaths, 1, 0, months, weight)).mean()
            for name, months in WINDOWS.items()
        }
        rates = {name: f"{share:.1%}" for name, share in shares.items()}
        yield {"False alarms, by": weight, "Deaths a month": f"{deaths:,}", **rates}


def delays(trials):
    for deaths in (10, 100, 1000):
        row = {"Deaths a month": f"{deaths:,}"}
        for ratio, tests in itertools.product((1.15, 0.85), (1, 4)):
            months = first_alerts(trials, deaths, ratio, 0.05, LOOKS, tests=tests)
            median, most = (
                f"{each:.0f}" if np.isfinite(each) else "over 60"
                for each in np.quantile(months, [0.5, 0.9], method="inverted_cdf")
            )
            row[f"A/E {ratio:.0%}, 1 of {tests} tests"] = f"{median} ({most})"
        yield row


def main():
    from benchmarks.__main__ import print_tables

    parser = argparse.ArgumentParser("python -m benchmarks.monitoring", description=__doc__)
    parser.add_argument("--trials", type=int, default=4000)
    trials = parser.parse_args().trials
    print_tables([*false_alarms(trials), *delays(trials)])


if __name__ == "__main__":
    main()
