-- One row: what the distinct values of one column say of the way in which its dates are written.

WITH parted AS (
    SELECT value, date_parts(value) AS parts
    FROM surveyed
    WHERE position = $position AND read_date(value) IS NULL
),

readings AS (
    SELECT
        value,
        day_count(value) AS days,
        date_of_parts(parts, 'dmy') AS dmy,
        date_of_parts(parts, 'mdy') AS mdy,
        date_of_parts(parts, 'ymd') AS ymd
    FROM parted
),

judged AS (
    SELECT
        *,
        dmy IS NOT NULL AND mdy IS NULL AS only_dmy,
        mdy IS NOT NULL AND dmy IS NULL AS only_mdy,
        (dmy IS DISTINCT FROM ymd OR mdy IS DISTINCT FROM ymd) AS ordered
    FROM readings
)

SELECT
    count(*) FILTER (coalesce(dmy, mdy, ymd) IS NOT NULL OR days IS NOT NULL) AS written,
    count(*) FILTER (only_dmy) AS dmy,
    count(*) FILTER (only_mdy) AS mdy,
    min(value) FILTER (only_dmy) AS dmy_example,
    min(value) FILTER (only_mdy) AS mdy_example,
    min(value) FILTER (dmy <> mdy) AS doubtful,
    coalesce(bool_and(ymd IS NOT NULL) FILTER (ordered), true) AS fits_ymd,
    -- 19-01-31 is a day in 2031 if the day comes first. Days vary more than years do.
    CASE
        WHEN count(*) FILTER (ordered AND coalesce(dmy, mdy) IS NULL) > 0
            OR count(DISTINCT year(ymd)) FILTER (ordered) < count(DISTINCT day(ymd)) FILTER (ordered)
            THEN min(value) FILTER (ordered)
    END AS year_first,
    -- A column of years alone is not one of days.
    count(*) FILTER (days <> 0 AND days NOT BETWEEN 1800 AND 2100) AS day_counts,
    count(*) FILTER (mid_year(value) < DATE '9999-01-01') > 0
        AND count(*) FILTER (coalesce(dmy, mdy, ymd) < DATE '9999-01-01') = 0
        AND NOT EXISTS (FROM surveyed WHERE position = $position AND read_date(value) < DATE '9999-01-01')
        AND count(*) FILTER (days NOT IN (0, 9999) AND days NOT BETWEEN 1800 AND 2100)
            <= count(*) FILTER (days BETWEEN 1800 AND 2100) // 5 AS years_alone,
    min(days) AS fewest_days,
    max(days) AS most_days,
    arg_min(value, days) AS day_example
FROM judged;
