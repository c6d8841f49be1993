-- One row for each combination of labels, age, policy year and calendar year.
--
-- A record's two anniversaries (of age and of policy; the same day where there is one clock) cut
-- each calendar year into three pieces, numbered 3 * year + 0, 1, 2. The days in a piece are
-- linear in the days of the year on which the cuts fall. So records with the same first and last
-- piece are summed before being expanded, and no record is expanded by itself.

CREATE OR REPLACE MACRO has_passed(code, day, leap) AS
    (day >= (code >> 1) + (code & leap))::INTEGER;

CREATE OR REPLACE MACRO day_sums(weight, early, late, from_day, until_day) AS struct_pack(
    weight := sum(weight),
    early := sum(weight * early),
    late := sum(weight * late),
    from_day := sum(weight * from_day),
    until_day := sum(weight * until_day)
);

CREATE OR REPLACE MACRO cut_day(sums, cut, leap, early_shifts, late_shifts) AS
    CASE cut
        WHEN 0 THEN 0
        WHEN 1 THEN sums.early + sums.weight * leap * early_shifts
        WHEN 2 THEN sums.late + sums.weight * leap * late_shifts
        ELSE sums.weight * (365 + leap)
    END;

CREATE OR REPLACE MACRO days_in(sums, piece, is_first, is_last, leap, early_shifts, late_shifts) AS
    if(is_last, sums.until_day, cut_day(sums, piece + 1, leap, early_shifts, late_shifts))
    - if(is_first, sums.from_day, cut_day(sums, piece, leap, early_shifts, late_shifts));

WITH coded AS (
    SELECT
        {labels}
        lives,
        amount,
        life_amount,
        origin_age::INTEGER - age_day.year AS age_less_year,
        CASE WHEN $policy_years THEN {policy_day}.year END AS issue_year,
        age_day.anniversary_code AS age_code,
        {policy_day}.anniversary_code AS policy_code,
        first_day.year AS first_year,
        first_day.number AS first_number,
        first_day.leap AS first_leap,
        last_day.year AS last_year,
        last_day.number AS last_number,
        last_day.leap AS last_leap
    FROM {studied}
    INNER JOIN days AS age_day ON age_day.day = age_origin
    {policy_join}
    INNER JOIN days AS first_day ON first_day.day = observed_from
    INNER JOIN days AS last_day ON last_day.day = observed_until - 1
    WHERE observed_from < observed_until
),

ordered AS (
    SELECT
        *,
        least(age_code, policy_code) AS early,
        greatest(age_code, policy_code) AS late
    FROM coded
),

cohorts AS (
    SELECT
        {labels}
        age_less_year,
        issue_year,
        -- Three facts as one key, since each key costs.
        4 * (age_code > policy_code)::INTEGER + 2 * (early & 1) + ({late} & 1) AS cuts,
        3 * first_year + has_passed(early, first_number, first_leap)
            + has_passed({late}, first_number, first_leap) AS first_piece,
        3 * last_year + has_passed(early, last_number, last_leap)
            + has_passed({late}, last_number, last_leap) AS last_piece,
        day_sums(lives::DOUBLE, early >> 1, {late} >> 1, first_number, last_number + 1) AS by_count,
        day_sums(amount, early >> 1, {late} >> 1, first_number, last_number + 1) AS by_amount,
        day_sums(amount * life_amount, early >> 1, {late} >> 1, first_number, last_number + 1)
            AS by_square
    FROM ordered
    GROUP BY ALL
),

expanded AS (
    SELECT
        *,
        1 + cuts // 4 AS age_cut,
        cuts // 2 % 2 AS early_shifts,
        cuts % 2 AS late_shifts,
        unnest(generate_series(first_piece, last_piece)) AS number
    FROM cohorts
),

pieces AS (
    SELECT
        *,
        number // 3 AS year,
        number % 3 AS piece,
        number = first_piece AS is_first,
        number = last_piece AS is_last,
        leap_days(year) AS leap,
        year - (piece < age_cut)::INTEGER AS last_birthday_year
    FROM expanded
),

-- Whole days are summed before any division, so counts do not depend on the order of the rows.
piece_days AS (
    SELECT
        {labels}
        age_less_year + last_birthday_year AS age,
        year - issue_year + (piece >= 3 - age_cut)::INTEGER AS policy_year,
        year,
        365 + leap_days(last_birthday_year + if(age_cut = 1, early_shifts, late_shifts))
            AS year_length,
        sum(days_in(by_count, piece, is_first, is_last, leap, early_shifts, late_shifts)) AS days,
        sum(days_in(by_amount, piece, is_first, is_last, leap, early_shifts, late_shifts))
            AS days_amount,
        sum(days_in(by_square, piece, is_first, is_last, leap, early_shifts, late_shifts))
            AS days_square,
        1e-9 * sum(by_amount.weight) AS rounding_error
    FROM pieces
    WHERE {has_days}
    GROUP BY ALL
),

-- Initial exposure runs on to the next anniversary of the clock by which rates are given.
events AS (
    SELECT
        *,
        completed_years(rate_origin, event_day) AS years,
        anniversary(rate_origin, years + 1) AS year_end
    FROM counted
    WHERE event_day IS NOT NULL
),

event_days AS (
    SELECT
        {labels}
        origin_age::INTEGER + completed_years(age_origin, event_day) AS age,
        CASE WHEN $policy_years THEN completed_years(policy_origin, event_day) + 1 END
            AS policy_year,
        year(event_day) AS year,
        year_end - anniversary(rate_origin, years) AS year_length,
        sum(lives) AS events,
        sum({claim}) AS events_amount,
        sum(lives * greatest(year_end - exit_date - $exit_days, 0)) AS days_left,
        sum(amount * greatest(year_end - exit_date - $exit_days, 0)) AS days_left_amount
    FROM events
    GROUP BY ALL
),

-- A cell may hold only the further policies of lives that are counted in another.
together AS (
    FROM piece_days WHERE days > 0 OR days_amount > rounding_error
    UNION ALL BY NAME
    FROM event_days
)

SELECT
    {labels}
    age,
    policy_year,
    year,
    sum(events) AS events,
    sum(days / year_length) AS central_exposure,
    sum(days_left / year_length) AS time_left,
    sum(events_amount) AS events_amount,
    sum(days_amount / year_length) AS central_exposure_amount,
    sum(days_left_amount / year_length) AS time_left_amount,
    sum(days_square / year_length) AS central_exposure_amount_squared
FROM together
GROUP BY ALL;
