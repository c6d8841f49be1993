import numpy as np
import pytest
from support import gompertz_cells, run


def test_the_interval_for_life_expectancy_is_that_of_a_poisson_multiple(tmp_path):
    """On a constant force e is near 1 / mu, and so its error is e / sqrt(deaths)."""
    (tmp_path / "flat.csv").write_text("age,q\n" + "".join(f"{x},0.2\n" for x in range(121)))
    force = -np.log(0.8)
    cells = gompertz_cells(exposure=1000).with_columns(deaths=1000 * force)
    cells.write_csv(tmp_path / "cells.csv")
    graduation = {"method": "credibility", "standard": "flat.csv"}
    results = run(tmp_path, data={"path": "cells.csv"}, graduation=graduation, uncertainty={})
    age, e, low, high = results.headline_expectancy.row(0)
    assert (age, e) == (65, pytest.approx(results.life_table.filter(age=65)["e"].item()))
    margin = 1.96 / force / np.sqrt(cells["deaths"].sum())
    assert (e - low, high - e) == pytest.approx((margin, margin), rel=0.01)
    assert results.standard_rates["q"][:120].to_list() == pytest.approx([0.2] * 120)
