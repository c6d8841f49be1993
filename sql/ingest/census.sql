-- One row for each row of a census: the first rule that it breaks, and what the study sees of it.

{into}
WITH statuses AS ({statuses}),

coded AS (
    SELECT
        *,
        greatest(issue_date, entry_date) AS begin_date,
        coalesce(issue_date, entry_date) AS policy_origin
    FROM statuses
),

-- Age is origin_age on age_origin, and goes up on each anniversary of that date.
clocked AS (
    SELECT
        *,
        CASE WHEN $birthday_ages THEN birth_date ELSE policy_origin END AS age_origin,
        CASE
            WHEN $birthday_ages THEN 0
            WHEN issue_age IS NOT NULL THEN age_on_basis(issue_age, $age_basis)
            ELSE whole_age(birth_date, policy_origin, $age_basis)
        END AS origin_age,
        greatest(begin_date, $start) AS observed_from,
        least(exit_date + {exit_days}, $end + 1) AS observed_until
    FROM coded
),

-- An exit other than death on an anniversary belongs to the year just ended.
exited AS (
    SELECT
        *,
        CASE
            WHEN status <> $decrement THEN NULL
            WHEN status = 'death' THEN exit_date
            WHEN is_anniversary(age_origin, exit_date) THEN exit_date - 1
            WHEN $policy_years AND is_anniversary(policy_origin, exit_date) THEN exit_date - 1
            ELSE exit_date
        END AS event_day,
        if($decrement <> 'death' AND $policy_years, policy_origin, age_origin) AS rate_origin
    FROM clocked
),

-- The distributed method exposes an event, even one before the study, to its next anniversary.
tailed AS (
    SELECT
        *,
        CASE WHEN $distributed AND event_day IS NOT NULL
            THEN greatest(exit_date + $exit_days, observed_from)
        END AS tail_from,
        CASE WHEN tail_from IS NOT NULL
            THEN least(anniversary(rate_origin, completed_years(rate_origin, event_day) + 1), $end + 1)
        END AS tail_until
    FROM exited
),

counted AS (
    SELECT
        * REPLACE (
            CASE
                WHEN event_day BETWEEN observed_from AND $end
                    AND (NOT $has_exclusions OR days_studied($windows, event_day, event_day + 1) > 0)
                    THEN event_day
            END AS event_day
        )
    FROM tailed
)

SELECT
    -- Even a column of nulls takes time to store.
    COLUMNS(lambda name: name NOT IN ('value_fault', 'begin_date') AND ($distributed OR NOT prefix(name, 'tail_'))),
    CASE
        WHEN NOT $has_exclusions AND observed_from < observed_until THEN true
        WHEN event_day IS NOT NULL THEN true
        WHEN tail_from < tail_until AND days_studied($windows, tail_from, tail_until) > 0 THEN true
        WHEN NOT $has_exclusions THEN false
        ELSE days_studied($windows, observed_from, observed_until) > 0
    END AS observed,
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN begin_date IS NULL
            THEN fault('issue_date', NULL, 'missing', 'missing, and so is entry_date')
        WHEN origin_age IS NULL THEN fault('issue_age', NULL, 'missing', 'missing')
        WHEN status <> 'active' AND exit_date IS NULL
            THEN fault('exit_date', NULL, 'missing_for_an_exit', 'missing, though the status is ' || status)
        WHEN exit_date < issue_date
            THEN fault('exit_date', exit_date, 'before_issue_date', 'before issue_date')
        WHEN exit_date < entry_date
            THEN fault('exit_date', exit_date, 'before_entry_date', 'before entry_date')
        WHEN birth_date > policy_origin
            THEN fault('birth_date', birth_date, 'after_the_record_begins', 'after the record begins')
        WHEN issue_age NOT BETWEEN 0 AND $oldest_age
            THEN fault('issue_age', issue_age, 'out_of_range', 'not between 0 and ' || $oldest_age)
        WHEN origin_age + (observed_until - age_origin) / 365.25 > $oldest_age
            THEN fault(
                CASE WHEN $birthday_ages THEN 'birth_date' ELSE 'issue_date' END,
                age_origin,
                'too_old',
                'makes the life older than ' || $oldest_age
            )
        WHEN amount < 0 THEN fault('amount', amount, 'negative', 'negative')
    END AS fault
FROM counted;
