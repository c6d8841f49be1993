-- One row for each group, age, policy year and the calendar year in which that policy year begins.
--
-- VM-20 squares each policy's expected claims in each policy year. Those are b (f1 q1 + f2 q2),
-- for its amount b and its exposure and rate in the two calendar years, so each product is summed.
-- A death is exposed to its next anniversary, in the calendar year of the death.

WITH cohorts AS (
    SELECT
        {labels}
        origin_age::INTEGER AS issue_age,
        policy_origin,
        observed_from,
        observed_until,
        event_day,
        count(*) AS policies,
        fsum(amount) AS b,
        fsum({claim}) AS claims,
        fsum(amount * amount) AS bb
    FROM kept
    WHERE observed_from < observed_until OR event_day IS NOT NULL
    GROUP BY ALL
),

expanded AS (
    SELECT
        *,
        unnest(generate_series(
            completed_years(policy_origin, observed_from),
            completed_years(policy_origin, coalesce(event_day, observed_until - 1))
        )) AS years
    FROM cohorts
),

policy_years AS (
    SELECT
        *,
        anniversary(policy_origin, years) AS opens,
        anniversary(policy_origin, years + 1) AS closes,
        make_date(year(opens) + 1, 1, 1) AS new_year,
        greatest(opens, observed_from) AS since,
        least(closes, observed_until) AS until,
        coalesce(event_day < closes, false) AS died,
        if(died, closes - until, 0) AS days_left,
        $windows::DATE[][] AS windows
    FROM expanded
),

exposed AS (
    SELECT
        *,
        (days_studied(windows, since, least(until, new_year)) + if(event_day < new_year, days_left, 0))
            / (closes - opens) AS f1,
        (days_studied(windows, since, until) + days_left) / (closes - opens) - f1 AS f2
    FROM policy_years
)

SELECT
    {labels}
    issue_age + years AS age,
    years + 1 AS policy_year,
    year(opens) AS year,
    sum(if(died, policies, 0))::DOUBLE AS deaths,
    fsum(if(died, claims, 0)) AS deaths_amount,
    fsum(b * f1) AS b_f1,
    fsum(b * f2) AS b_f2,
    fsum(bb * f1) AS bb_f1,
    fsum(bb * f2) AS bb_f2,
    fsum(bb * f1 * f1) AS bb_f1_f1,
    fsum(bb * f1 * f2) AS bb_f1_f2,
    fsum(bb * f2 * f2) AS bb_f2_f2
FROM exposed
GROUP BY ALL;
