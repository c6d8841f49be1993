-- One row for each cell that the distributed method adds to: the time from each event to its next
-- anniversary, in the calendar years in which that time falls.

WITH tails AS (
    SELECT
        * REPLACE (
            greatest(tail_from, stretch[1]) AS tail_from, least(tail_until, stretch[2]) AS tail_until
        )
    FROM counted
    CROSS JOIN (SELECT unnest($windows::DATE[][]) AS stretch)
    -- A policy that `counted` has cut into several rows has its tail on the last.
    WHERE tail_from < tail_until AND observed_until >= least(exit_date, $end + 1)
),

pieces AS (
    SELECT *, unnest(generate_series(year(tail_from), year(tail_until - 1)))::INTEGER AS year
    FROM tails
    WHERE tail_from < tail_until
),

measured AS (
    SELECT
        *,
        greatest(tail_from, make_date(year, 1, 1)) AS first_day,
        completed_years(rate_origin, first_day) AS years,
        (least(tail_until, make_date(year + 1, 1, 1)) - first_day)
        / (anniversary(rate_origin, years + 1) - anniversary(rate_origin, years)) AS share
    FROM pieces
)

SELECT
    {labels}
    origin_age::INTEGER + completed_years(age_origin, first_day) AS age,
    CASE WHEN $policy_years THEN completed_years(policy_origin, first_day) + 1 END AS policy_year,
    year,
    sum(lives * share) AS time_left,
    sum(amount * share) AS time_left_amount
FROM measured
GROUP BY ALL;
