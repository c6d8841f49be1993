-- One row for each of the three largest outlying amounts. An outlier is over 20 times the upper
-- quartile, and beyond Tukey's outer fence on a scale of logarithms.

WITH amounts AS NOT MATERIALIZED (
    SELECT file, line, amount
    FROM staged_lines
    WHERE selected AND fault IS NULL AND observed AND amount > 0
),

-- Exact quartiles would hold every amount in memory. These are within a thousandth of them.
bins AS (
    SELECT min(amount) AS amount, count(*) AS records
    FROM kept
    WHERE amount > 0
    GROUP BY (1000 * ln(amount))::INTEGER
),

shares AS (
    SELECT amount, sum(records) OVER (ORDER BY amount) / sum(records) OVER () AS share FROM bins
),

spread AS (
    SELECT
        min(amount) FILTER (share >= 0.25) AS lower,
        min(amount) FILTER (share >= 0.5) AS median,
        min(amount) FILTER (share >= 0.75) AS upper
    FROM shares
)

SELECT file, line, amount, (SELECT median FROM spread) AS median, count(*) OVER () AS outliers
FROM amounts
WHERE amount > (SELECT upper * greatest(20, (upper / lower) ** 3) FROM spread)
ORDER BY amount DESC, file, line
LIMIT 3;
