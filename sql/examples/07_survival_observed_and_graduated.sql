-- One row for each sex: survival from 65 to 85, by Kaplan-Meier and on the table.

WITH observed AS (
    SELECT sex, max(km) FILTER (age = 85) / max(km) FILTER (age = 65) AS kaplan_meier
    FROM survival
    GROUP BY sex
)

SELECT sex, observed.kaplan_meier, graduated.survival AS graduated
FROM observed
INNER JOIN survival_probability(20) AS graduated USING (sex)
WHERE graduated.age = 65
ORDER BY sex;
