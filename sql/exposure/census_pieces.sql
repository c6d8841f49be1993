-- One row for each record and cell that it is at risk in.
--
-- `rate_year` is the policy year or, with none, the age. The piece covers (opens, closes] of it. A
-- day is 1/367, so that 1 is the anniversary itself and comes after every day. A record is
-- at risk on the whole day of its event.

CREATE OR REPLACE MACRO cut(code, leap) AS (code >> 1) + (code & leap);

CREATE OR REPLACE VIEW pieces AS
WITH coded AS (
    SELECT
        {labels}
        {stratum} AS stratum,
        lives,
        amount,
        life_amount,
        event_day IS NOT NULL AS has_event,
        event_day < exit_date AS is_dated_next_day,
        origin_age::INTEGER - age_day.year AS age_less_year,
        CASE WHEN {policy_years} THEN policy_day.year END AS issue_year,
        age_day.anniversary_code AS age_code,
        if({policy_years}, policy_day.anniversary_code, age_code) AS policy_code,
        if({by_policy_year}, policy_code, age_code) AS rate_code,
        first_day.year AS first_year,
        first_day.number AS first_number,
        last_day.year AS last_year,
        last_day.number + 1 AS after_number
    FROM {studied}
    INNER JOIN days AS age_day ON age_day.day = age_origin
    INNER JOIN days AS policy_day ON policy_day.day = policy_origin
    INNER JOIN days AS first_day ON first_day.day = observed_from
    INNER JOIN days AS last_day ON last_day.day = coalesce(event_day, observed_until - 1)
),

years AS (
    SELECT *, unnest(generate_series(first_year, last_year))::INTEGER AS year FROM coded
),

cuts AS (
    SELECT
        *,
        leap_days(year) AS leap,
        cut(age_code, leap) AS age_cut,
        cut(policy_code, leap) AS policy_cut,
        cut(rate_code, leap) AS rate_cut,
        365 + leap_days(year - 1) - cut(rate_code, leap_days(year - 1)) AS days_last_year,
        if(year = first_year, first_number, 0) AS year_from,
        if(year = last_year, after_number, 365 + leap) AS year_until
    FROM years
),

thirds AS (
    SELECT
        *,
        greatest(year_from, CASE third
            WHEN 1 THEN least(age_cut, policy_cut)
            WHEN 2 THEN greatest(age_cut, policy_cut)
        END) AS from_day,
        least(year_until, CASE third
            WHEN 0 THEN least(age_cut, policy_cut)
            WHEN 1 THEN greatest(age_cut, policy_cut)
        END) AS until_day
    FROM cuts
    CROSS JOIN (SELECT unnest([{thirds}]) AS third)
),

placed AS (
    SELECT
        *,
        if(from_day < rate_cut, days_last_year, -rate_cut) AS shift,
        has_event AND year = last_year AND until_day = after_number AS is_event,
        until_day = if(rate_cut = 0, 365 + leap, rate_cut) AS ends_year
    FROM thirds
    WHERE from_day < until_day
)

SELECT
    {labels}
    stratum,
    age_less_year + year - (from_day < age_cut)::INTEGER AS age,
    year - issue_year + (from_day >= policy_cut)::INTEGER AS policy_year,
    year,
    if({by_policy_year}, policy_year, age) AS rate_year,
    (from_day + shift)::DOUBLE / 367 AS opens,
    if(ends_year AND (is_dated_next_day OR NOT is_event), 1, (until_day + shift)::DOUBLE / 367) AS closes,
    is_event,
    lives,
    amount,
    life_amount
FROM placed;

SELECT 1;
