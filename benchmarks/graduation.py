"""Whittaker-Henderson in two dimensions with its search for the smoothing, on simulated deaths.

python benchmarks/graduation.py
"""

import time

import numpy as np

import mortalitylab as ml


def simulated(ages: int, years: int, deaths: float) -> tuple[np.ndarray, np.ndarray]:
    age, year = np.indices((ages, years))
    force = np.exp(-2.2 + 0.04 * age + np.exp(-year) + 0.1 * np.sin(age / 5 + year / 6))
    exposure = np.exp(-(((age - ages / 2) / ages * 3) ** 2) - 4 * year / years)
    exposure *= deaths / np.sum(exposure * force)
    return np.random.default_rng(1).poisson(exposure * force), exposure


def main() -> None:
    smooth = ml.whittaker_henderson  # loads SciPy, outside the timing
    for ages, years, deaths in ((30, 15, 9e3), (35, 51, 1e6)):
        cells, times = simulated(ages, years, deaths), []
        for _ in range(5):
            wall, cpu = time.perf_counter(), time.process_time()
            fit = smooth(*cells)
            times.append((time.perf_counter() - wall, time.process_time() - cpu))
        wall, cpu = np.median(times, axis=0)
        print(f"{ages * years:,} cells: {wall:.2f} s ({cpu:.2f} s of CPU), edf {fit.edf:.1f}")


if __name__ == "__main__":
    main()
