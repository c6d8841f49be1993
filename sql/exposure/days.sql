-- One row for each day that the census's records span, and the year before. Looking a date up here
-- is several times quicker than taking it apart.

CREATE OR REPLACE TABLE days AS
WITH span AS (
    SELECT
        least(min(age_origin), min(policy_origin), min(observed_from), min(observed_until)) - 366 AS first_day,
        greatest(max(age_origin), max(policy_origin), max(observed_from), max(observed_until)) + 1 AS last_day
    FROM kept
),

every_day AS (
    SELECT first_day + unnest(generate_series(0, last_day - first_day))::INTEGER AS day FROM span
)

SELECT
    day,
    year(day)::INTEGER AS year,
    dayofyear(day)::INTEGER - 1 AS number,
    leap_days(year) AS leap,
    -- Where its anniversaries fall: twice their number in a common year, plus 1 if they come a day
    -- later in a leap year. 29 February is 28 February that does so.
    2 * number + if(number >= 59, 1 - 2 * leap, 0) AS anniversary_code,
    -- They are also a fixed number of days after a 1 March: from -1, for 29 February, to 364.
    year(day - 59)::INTEGER AS march_year,
    (day - make_date(march_year, 3, 1))::INTEGER AS days_from_march,
    -- The age on this day of a life born on 1 March of the year 0.
    (year(day) - (month(day) < 3)::INTEGER)::INTEGER AS march_age,
    (day - make_date(march_age, 3, 1))::DOUBLE AS march_age_days,
    (365 + leap_days(march_age + 1))::DOUBLE AS march_age_length
FROM every_day;
