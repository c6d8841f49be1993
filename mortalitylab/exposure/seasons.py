"""Whether a study's window holds the seasons evenly, as more people die in winter."""

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.options import Scope

_SEASONS = (12, 1, 2), (6, 7, 8)
_NOTED, _WHOLE = 0.3, 0.9  # extra seasons
# Extra seasons for each year observed, which move the rates by about half a percent.
_TELLING = 0.15


def check_seasons(scope: Scope, diagnostics: Diagnostics) -> None:
    """Warn if the study's window holds more winters than summers, or the reverse.

    Parameters
    ----------
    scope
        The [study] section.
    diagnostics
        Where warnings and notes go.
    """
    if scope.start is None or not (windows := scope.windows()):
        return
    days = pl.concat(pl.date_range(*window, closed="left", eager=True) for window in windows)
    weight = days.dt.year().replace_strict(scope.year_weights, default=1.0, return_dtype=pl.Float64)
    months = weight / days.dt.days_in_month()
    winters, summers = (
        float(months.filter(days.dt.month().is_in(season)).sum()) / 3 for season in _SEASONS
    )
    extra, years = abs(winters - summers), float(months.sum()) / 12
    if extra < _NOTED:
        return
    more, fewer, way = ("winters", "summers", "high")
    if summers > winters:
        more, fewer, way = ("summers", "winters", "low")
    say = diagnostics.warn if extra >= min(_WHOLE, _TELLING * years) else diagnostics.note
    say(
        "seasons_uneven",
        f"The window holds more {more} than {fewer}: {winters:.1f} winters (December to February) "
        f"and {summers:.1f} summers (June to August). Rates will be a little {way} in the north, "
        "and the reverse in the south. To avoid this, make the window a whole number of years.",
    )
