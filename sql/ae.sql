-- A/E with Garwood's exact interval, as the report gives it. Its limits are quantiles of a gamma
-- distribution, which DuckDB lacks.
--
-- `.apply` on a list of one names a value, so that it is worked out only once. Those names start
-- with an underscore because DuckDB 1.4 would take a user's column before them.

-- Newton's method on the log of a quantile. `_total` is the distribution function's series, over
-- its first term. DuckDB 1.4 cannot bind `list_sum` here.
CREATE OR REPLACE {temporary} MACRO gamma_newton_step(shape, chance, log_x) AS
[list_aggregate(range(80).apply(
    lambda _k: exp(_k * log_x + lgamma(shape + 1) - lgamma(shape + 1 + _k))
), 'sum')].apply(lambda _total:
    log_x - (shape * log_x - exp(log_x) - lgamma(shape + 1) + ln(_total / chance)) * _total / shape
)[1];

-- The Cornish-Fisher series is right to nine digits from 50 events. Below that, it is refined.
CREATE OR REPLACE {temporary} MACRO exact_poisson_limit(events, is_upper) AS
[struct_pack(
    a := events::DOUBLE + is_upper::INTEGER,
    p := CASE WHEN is_upper THEN 0.975 ELSE 0.025 END::DOUBLE,
    z := (2 * is_upper::INTEGER - 1) * 1.959963984540054::DOUBLE
)].apply(lambda _g: CASE
    WHEN _g.a = 0 THEN 0
    WHEN _g.a > 0 THEN [
        _g.a + _g.z * sqrt(_g.a) + (_g.z ** 2 - 1) / 3 + (_g.z ** 3 - 7 * _g.z) / (36 * sqrt(_g.a))
        - (3 * _g.z ** 4 + 7 * _g.z ** 2 - 16) / (810 * _g.a)
        + (9 * _g.z ** 5 + 256 * _g.z ** 3 - 433 * _g.z) / (38880 * _g.a ** 1.5)
        + (12 * _g.z ** 6 - 243 * _g.z ** 4 - 923 * _g.z ** 2 + 1472) / (204120 * _g.a ** 2)
        - (3753 * _g.z ** 7 + 4353 * _g.z ** 5 - 289517 * _g.z ** 3 - 289717 * _g.z)
            / (146966400 * _g.a ** 2.5)
    ].apply(lambda _series: CASE WHEN _g.a >= 50 THEN _series ELSE exp(
        [CASE WHEN _g.a < 1 THEN (ln(_g.p) + lgamma(_g.a + 1)) / _g.a ELSE ln(_series) END]
            .apply(lambda _u: gamma_newton_step(_g.a, _g.p, _u))
            .apply(lambda _u: gamma_newton_step(_g.a, _g.p, _u))
            .apply(lambda _u: gamma_newton_step(_g.a, _g.p, _u))[1]
    ) END)[1]
END)[1];

-- Amounts are counted in units of variance / expected, in which they vary as a Poisson count does.
CREATE OR REPLACE {temporary} MACRO ae(actual, expected, variance := NULL) AS struct_pack(
    ae := actual / nullif(expected, 0),
    ae_low := exact_poisson_limit(actual * coalesce(expected / nullif(variance, 0), 1), false)
        / nullif(expected * coalesce(expected / nullif(variance, 0), 1), 0),
    ae_high := exact_poisson_limit(actual * coalesce(expected / nullif(variance, 0), 1), true)
        / nullif(expected * coalesce(expected / nullif(variance, 0), 1), 0)
);
