-- One row for each record of a census and each piece of its time that lies in one cell.
-- Unlike the cells' own query this expands every record, so it is only run when it is asked for.

CREATE OR REPLACE MACRO internal.anniversary(origin, years) AS
    (origin + to_years(years::INTEGER))::DATE;

CREATE OR REPLACE MACRO internal.completed_years(origin, day) AS
    year(day) - year(origin)
    - (internal.anniversary(origin, year(day) - year(origin)) > day)::INTEGER;

CREATE OR REPLACE MACRO internal.year_end(origin, day) AS
    internal.anniversary(origin, internal.completed_years(origin, day) + 1);

CREATE OR REPLACE MACRO internal.year_length(origin, day) AS
    internal.year_end(origin, day)
    - internal.anniversary(origin, internal.completed_years(origin, day));

CREATE OR REPLACE VIEW internal.policy_pieces AS
WITH stretches (first_day, after_day) AS (VALUES {stretches}),

years AS (
    SELECT
        *,
        greatest(observed_from, first_day) AS opens,
        least(observed_until, after_day) AS closes,
        unnest(generate_series(year(opens), year(closes - 1))) AS year
    FROM internal.counted
    INNER JOIN stretches ON greatest(observed_from, first_day) < least(observed_until, after_day)
),

cut AS (
    SELECT
        *,
        list_sort([
            make_date(year, 1, 1),
            internal.anniversary(age_origin, year - year(age_origin)),
            internal.anniversary(policy_origin, year - year(policy_origin)),
            make_date(year + 1, 1, 1)
        ]) AS cuts,
        unnest([1, 2, 3]) AS piece
    FROM years
),

days AS (
    SELECT
        {labels} id, lives, amount, claim, origin_age, age_origin, policy_origin,
        greatest(cuts[piece], opens) AS day,
        (least(cuts[piece + 1], closes) - day) / internal.year_length(age_origin, day) AS years,
        0 AS events,
        0.0 AS years_left
    FROM cut
    WHERE greatest(cuts[piece], opens) < least(cuts[piece + 1], closes)
    UNION ALL
    SELECT
        {labels} id, lives, amount, claim, origin_age, age_origin, policy_origin, event_day, 0, 1,
        greatest(internal.year_end({rate_origin}, event_day) - exit_date - {exit_days}, 0)
        / internal.year_length({rate_origin}, event_day)
    FROM internal.counted
    WHERE event_day IS NOT NULL
)

SELECT
    {labels} id, lives, amount, claim, years, events, years_left,
    (origin_age + internal.completed_years(age_origin, day))::INTEGER AS age,
    (CASE WHEN {policy_years} THEN internal.completed_years(policy_origin, day) + 1 END)::INTEGER
        AS policy_year,
    year(day)::INTEGER AS year
FROM days;
