-- One row for each combination of labels and age. A spell covers (entry_age, exit_age].
-- Spells with the same first and last age are summed before being expanded.

CREATE OR REPLACE MACRO age_sums(weight, before_entry, after_exit) AS struct_pack(
    weight := fsum(weight),
    before_entry := fsum(weight * before_entry),
    after_exit := fsum(weight * after_exit)
);

CREATE OR REPLACE MACRO years_in(sums, is_first, is_last) AS
    sums.weight - if(is_first, sums.before_entry, 0) - if(is_last, sums.after_exit, 0);

WITH spells AS (
    SELECT
        *,
        floor(entry_age + $tie)::INTEGER AS first_age,
        greatest(ceil(exit_age - $tie)::INTEGER - 1, first_age) AS last_age,
        entry_age - first_age AS before_entry,
        last_age + 1 - exit_age AS after_exit
    FROM counted
),

cohorts AS (
    SELECT
        {labels}
        first_age,
        last_age,
        age_sums(lives::DOUBLE, before_entry, after_exit) AS by_count,
        age_sums(amount, before_entry, after_exit) AS by_amount,
        age_sums(amount * life_amount, before_entry, after_exit) AS by_square,
        sum(lives * event_count) AS events,
        fsum(event_count * amount) AS events_amount,
        fsum(lives * event_count * after_exit) AS time_left,
        fsum(event_count * after_exit * amount) AS time_left_amount
    FROM spells
    GROUP BY ALL
),

expanded AS (
    SELECT *, unnest(generate_series(first_age, last_age)) AS age FROM cohorts
)

SELECT
    {labels}
    age,
    NULL AS policy_year,
    NULL AS year,
    sum(events) FILTER (age = last_age) AS events,
    fsum(years_in(by_count, age = first_age, age = last_age)) AS central_exposure,
    fsum(time_left) FILTER (age = last_age) AS time_left,
    fsum(events_amount) FILTER (age = last_age) AS events_amount,
    fsum(years_in(by_amount, age = first_age, age = last_age)) AS central_exposure_amount,
    fsum(time_left_amount) FILTER (age = last_age) AS time_left_amount,
    fsum(years_in(by_square, age = first_age, age = last_age)) AS central_exposure_amount_squared
FROM expanded
GROUP BY ALL;
