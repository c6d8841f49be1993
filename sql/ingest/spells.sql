-- One row for each spell: the first rule that it breaks, and whether the study sees it.

{into}
WITH statuses AS ({statuses}),

coded AS (
    SELECT *, exit_age - entry_age > $tie AS observed FROM statuses
)

SELECT
    * EXCLUDE (value_fault),
    (status = $decrement)::INTEGER AS event_count,
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN entry_age < 0 THEN fault('entry_age', entry_age, 'negative', 'negative')
        WHEN exit_age < entry_age - $tie
            THEN fault('exit_age', exit_age, 'before_entry_age', 'before entry_age')
        WHEN exit_age > $oldest_age
            THEN fault('exit_age', exit_age, 'too_old', 'above ' || $oldest_age || '; if it is not in years, set data.units')
        WHEN NOT observed AND status IN ('death', $decrement)
            THEN fault('exit_age', exit_age, 'no_time_at_risk', 'equal to entry_age: a ' || status || ' with no time at risk')
        WHEN amount < 0 THEN fault('amount', amount, 'negative', 'negative')
    END AS fault
FROM coded;
