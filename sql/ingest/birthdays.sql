-- One row for each day of the year on which anyone in the study was born.

SELECT month(birth_date) AS month, day(birth_date) AS day, count(DISTINCT id) AS lives
FROM kept
WHERE birth_date IS NOT NULL
GROUP BY ALL;
