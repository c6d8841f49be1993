-- One row: the number of groups, and the most cells that the records could fill.

WITH cohorts AS (
    SELECT {labels} hash({cohort}) AS cohort, max({ends}) - min({begins}) + 1 AS years
    FROM kept
    GROUP BY ALL
)

SELECT count(DISTINCT hash({by} 0)) AS groups, coalesce({clocks} * sum(years), 0)::DOUBLE AS cells
FROM cohorts;
