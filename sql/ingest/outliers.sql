-- One row for each of the three largest outlying amounts. An outlier is over 20 times the upper
-- quartile, and beyond Tukey's outer fence on a scale of logarithms.

WITH amounts AS (
    SELECT file, line, amount
    FROM staged_lines
    WHERE selected AND fault IS NULL AND observed AND amount > 0
),

spread AS (
    SELECT quantile_disc(amount, [0.25, 0.5, 0.75]) AS quartiles FROM amounts
)

SELECT file, line, amount, quartiles[2] AS median, count(*) OVER () AS outliers
FROM amounts
CROSS JOIN spread
WHERE amount > quartiles[3] * greatest(20, (quartiles[3] / quartiles[1]) ** 3)
ORDER BY amount DESC, file, line
LIMIT 3;
