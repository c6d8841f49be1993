-- Rewrites each record that has transactions as one row for each period in which it is in force at
-- one amount. Deaths among the transactions are applied apart. The result is one row of counts.

UPDATE unjudged
SET fault = fault(
    (bad.fault ->> 'field'),
    (bad.fault ->> 'value'),
    'unreadable_in_the_transactions',
    (bad.fault ->> 'reason') || ' in ' || bad.file || ', line ' || bad.line
)
FROM (SELECT DISTINCT ON (key) * FROM changes WHERE fault IS NOT NULL ORDER BY file, line) AS bad
WHERE unjudged.id = bad.key AND unjudged.fault IS NULL;

CREATE OR REPLACE TABLE timeline AS
WITH records AS (
    SELECT
        rowid AS row_id,
        id,
        status::VARCHAR AS own_status,
        {own_amount} AS own_amount,
        exit_date,
        fault IS NULL AND coalesce(exit_date >= greatest(issue_date, entry_date), status = 'active')
            AS is_sound,
        greatest(issue_date, entry_date) AS begins,
        row_number() OVER in_order = 1 AS is_first,
        if(is_first, coalesce(issue_date, entry_date), begins) AS since,
        lead(greatest(issue_date, entry_date)) OVER in_order AS next_begins
    FROM unjudged
    WHERE id IN (SELECT key FROM changes) AND NOT {is_spent}
    WINDOW in_order AS (
        PARTITION BY id ORDER BY greatest(issue_date, entry_date), exit_date, file_number, line
    )
),

-- Where two records of an id meet, an exit ends the earlier and anything else changes the later.
matched AS (
    SELECT
        row_id,
        day,
        coalesce(status <> 'active', false) AS is_exit,
        coalesce(status = 'lapse' AND own_status = 'death' AND exit_date - day <= $grace, false)
            AS is_in_grace,
        if(is_in_grace, NULL, status) AS new_status,
        if(is_exit, NULL, {new_amount}) AS new_amount,
        if(status IS NULL, 2, 1) AS turn,
        file,
        line
    FROM changes
    INNER JOIN records ON key = id
    WHERE is_sound
        AND status IS DISTINCT FROM 'death'
        AND day >= since + (is_exit AND NOT is_first)::INTEGER
        AND coalesce(day < next_begins + is_exit::INTEGER, true)
        AND NOT coalesce(own_status IN ('active', 'death') AND day > exit_date, false)
),

changed AS (FROM records WHERE row_id IN (SELECT row_id FROM matched)),

-- On one day: the record's own lapse, changes of status, changes of amount, then its death or end.
events AS (
    FROM matched
    UNION ALL BY NAME
    SELECT row_id, since AS day, 'active' AS new_status, -1 AS turn FROM changed
    UNION ALL BY NAME
    SELECT
        row_id,
        exit_date AS day,
        if(own_status = 'active', '', own_status) AS new_status,
        if(own_status IN ('active', 'death'), 3, 0) AS turn
    FROM changed
    WHERE exit_date IS NOT NULL
),

states AS (
    SELECT
        *,
        row_number() OVER so_far AS place,
        last_value(new_status IGNORE NULLS) OVER so_far AS state,
        last_value(new_amount IGNORE NULLS) OVER so_far AS amount_now
    FROM events
    WINDOW so_far AS (PARTITION BY row_id ORDER BY day, turn, file, line ROWS UNBOUNDED PRECEDING)
)

SELECT
    *,
    coalesce(lag(state) OVER in_order = 'active', false) AS was_in_force,
    amount_now IS DISTINCT FROM lag(amount_now) OVER in_order AS changes_amount,
    state = 'active' AND (changes_amount OR NOT was_in_force) AS opens,
    state <> 'active' AND was_in_force AS closes
FROM states
INNER JOIN changed USING (row_id)
WINDOW in_order AS (PARTITION BY row_id ORDER BY place);

UPDATE unjudged
SET fault = fault('exit_date', day, 'death_after_an_exit', 'a death, after an exit in the transactions')
FROM timeline
WHERE unjudged.rowid = row_id AND new_status = 'death' AND NOT closes;

ALTER TABLE unjudged ADD COLUMN IF NOT EXISTS is_cut BOOLEAN DEFAULT false;

CREATE OR REPLACE TABLE periods AS
WITH bounded AS (
    SELECT
        *,
        lead(day) OVER in_order AS next_day,
        lead(state) OVER in_order AS next_state,
        -- A reinstatement after the record's own exit lasts until the id's next record.
        coalesce(next_day, if(exit_date IS NULL, NULL, coalesce(next_begins, {last_day}))) AS ends
    FROM timeline
    WHERE opens OR closes
    WINDOW in_order AS (PARTITION BY row_id ORDER BY place)
),

spans AS (
    SELECT
        row_id,
        place,
        amount_now AS new_amount,
        next_state,
        greatest(day, begins) AS span_from,
        if(ends < span_from, span_from, ends) AS span_until,
        if(ends >= span_from AND next_state <> '', next_state, 'active') AS span_status,
        coalesce(span_from = span_until AND span_status = 'active', false) AS is_empty
    FROM bounded
    WHERE opens
    QUALIFY NOT is_empty OR row_number() OVER (PARTITION BY row_id ORDER BY is_empty, place) = 1
),

pieces AS (
    SELECT
        unjudged.* REPLACE (
            coalesce(issue_date, entry_date) AS issue_date,
            span_from AS entry_date,
            span_until AS exit_date,
            span_status AS status,
            if(next_state = '', is_cut, span_status = 'active') AS is_cut
        ),
        new_amount,
        place > min(place) OVER (PARTITION BY row_id) AS is_added
    FROM unjudged
    INNER JOIN spans ON unjudged.rowid = row_id
    WHERE fault IS NULL
)

SELECT *, false AS is_added FROM unjudged
WHERE fault IS NOT NULL OR rowid NOT IN (SELECT row_id FROM timeline)
UNION ALL BY NAME
SELECT * EXCLUDE (new_amount) FROM pieces WHERE new_amount IS NULL
UNION ALL BY NAME
SELECT * EXCLUDE (new_amount) FROM ({through_formulas});

DROP TABLE unjudged;
ALTER TABLE periods RENAME TO unjudged;

SELECT
    count(*) FILTER (opens AND NOT was_in_force AND turn > 0) AS reinstatements,
    count(*) FILTER (opens AND changes_amount) AS amount_changes,
    count(*) FILTER (closes AND turn = 1) AS exits,
    count(*) FILTER (is_in_grace) AS lapses_in_grace,
    count(*) FILTER (is_last AND is_changed) AS records_changed,
    count(*) FILTER (is_last AND is_changed AND amount_now = own_amount AND NOT has_first_amount)
        AS at_last_amount
FROM (
    SELECT
        *,
        place = max(place) OVER record AS is_last,
        -- An amount that only a line of status repeats is no change.
        bool_or(new_amount <> own_amount OR (new_amount IS NOT NULL AND turn = 2 AND day > since))
            OVER record AS is_changed,
        bool_or(new_amount IS NOT NULL AND day <= begins) OVER record AS has_first_amount
    FROM timeline
    WINDOW record AS (PARTITION BY row_id)
);
