"""Writes stays.csv: simulated lives who fall sick, recover and die, each followed for ten years."""

from pathlib import Path

import numpy as np
import polars as pl

# From a state to each way out of it, with its force at an age.
TRUE_FORCES = {
    "healthy": {
        "sick": lambda age: 0.08 * 1.04 ** (age - 50),
        "death": lambda age: 0.004 * 1.09 ** (age - 50),
    },
    "sick": {"healthy": lambda age: 0.9 * 0.98 ** (age - 50), "death": lambda age: 0.04},
}
CEILING = 2.0  # above every total force, so that moves can be drawn by thinning


def stays(lives: int, seed: int) -> pl.DataFrame:
    random, rows = np.random.default_rng(seed), []
    for life in range(lives):
        state, entry = "healthy", round(random.uniform(35, 55), 3)
        age, end = entry, round(entry + 10, 3)
        while state != "death":
            age = round(age + max(random.exponential(1 / CEILING), 0.001), 3)
            if age >= end:
                rows.append((life, state, entry, end, "active"))
                break
            draw = random.uniform(0, CEILING)
            for target, force in TRUE_FORCES[state].items():
                if (draw := draw - force(age)) < 0:
                    rows.append((life, state, entry, age, target))
                    state, entry = target, age
                    break
    return pl.DataFrame(rows, ["id", "state", "entry_age", "exit_age", "status"], orient="row")


if __name__ == "__main__":
    stays(2500, seed=1).write_csv(Path(__file__).with_name("stays.csv"))
