-- One row for each group, year of the study and age at its start, of the lives present then.
--
-- A year runs from an anniversary of the study's start. A life who leaves in it, other than by
-- death, has the share f of it; any other has all of it. b is the whole amount of a life at the year's
-- start. A life may have several records, side by side or one after another.

WITH study_years AS (
    SELECT anniversary($start, years) AS opens, anniversary($start, years + 1) AS closes
    FROM range(completed_years($start, $end + 1)) AS counter(years)
),

observed AS (
    SELECT
        {labels}
        {life} AS life,
        opens,
        closes,
        amount,
        observed_from <= opens AS is_present,
        observed_until,
        coalesce(event_day < closes, false) AS died,
        origin_age + exact_years(age_origin, opens)
            + if($birthday_ages OR $age_basis = 'nearest', 0, 0.5) AS exact_age
    FROM kept
    INNER JOIN study_years
        ON observed_from < closes AND (observed_until > opens OR event_day >= opens)
),

lives AS (
    SELECT
        {labels}
        life,
        opens,
        closes,
        max(exact_age) FILTER (is_present) AS life_age,
        fsum(amount) FILTER (is_present) AS b,
        bool_or(died)::INTEGER AS d,
        if(bool_or(died), 1, (least(max(observed_until), closes) - opens) / (closes - opens)) AS f
    FROM observed
    GROUP BY {labels} life, opens, closes
    HAVING bool_or(is_present)
)

SELECT
    {labels}
    year(opens) AS year,
    floor(life_age)::INTEGER AS age,
    floor(life_age + 0.5)::INTEGER AS age_nearest,
    sum(d)::DOUBLE AS deaths,
    fsum(d * b) AS deaths_amount,
    fsum(f) AS f,
    fsum(b * f) AS b_f,
    fsum(b * b * f) AS bb_f
FROM lives
GROUP BY ALL;
