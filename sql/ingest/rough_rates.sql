-- One row for each band of ages: a census's deaths and years in it, to a tenth of a year of age.

WITH lives AS (
    SELECT
        round((greatest({begins}, $start) - {born}) / 365.25, 1) AS entry_age,
        round((least({ends}, $end) - {born}) / 365.25, 1) AS exit_age,
        count(*) AS lives,
        count(*) FILTER ({has_died} AND {ends} BETWEEN $start AND $end) AS deaths
    FROM staged
    GROUP BY ALL
)

SELECT
    age,
    coalesce(sum(deaths) FILTER (exit_age < age + $width), 0)::BIGINT AS deaths,
    sum(lives * (least(exit_age, age + $width) - greatest(entry_age, age))) AS years
FROM lives
INNER JOIN range(0, 120, $width) AS bands (age) ON entry_age < age + $width AND exit_age >= age
WHERE entry_age <= exit_age
GROUP BY age
ORDER BY age;
