-- One row for each date on which anyone in the study was born.

SELECT birth_date, count({life})::DOUBLE AS lives
FROM kept
WHERE birth_date IS NOT NULL
GROUP BY ALL;
