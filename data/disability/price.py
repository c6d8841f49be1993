"""Runs the two studies, and prices disability income on the rates that they estimate."""

from pathlib import Path

import mortalitylab as ml
from mortalitylab import states

here = Path(__file__).parent
switches = ml.run_study(here / "study.toml").crude_rates
deaths = ml.run_study(here / "deaths.toml").crude_rates

model = states.MultiState(
    {
        ("healthy", "sick"): switches.filter(state="healthy"),
        ("sick", "healthy"): switches.filter(state="sick"),
        ("healthy", "dead"): deaths.filter(state="healthy"),
        ("sick", "dead"): deaths.filter(state="sick"),
    }
)
policy = states.disability_income(
    model.life(42), {"sick": 24_000}, term=15, waiting=0.25, benefit_period=2, frequency=12
)
premium = policy.premium(0.04)
print(f"Monthly premium: {premium / 12:.2f}")
print(policy.loss(premium).reserves(0.04, [0, 5, 10, 15]))
