-- Rewrites each row of a snapshot as the period from its date to the policy's next row or its exit.
-- The result is the number of policies that vanished.

CREATE OR REPLACE TABLE periods AS
WITH neighbours AS (
    SELECT
        *,
        row_number() OVER in_order = 1 AS is_first,
        lead(snapshot_date) OVER in_order AS next_row,
        count(*) OVER (PARTITION BY id, snapshot_date) > 1 AS is_repeated,
        -- An exit may be reported some snapshots late.
        min(CASE WHEN exit_date IS NOT NULL THEN {'day': exit_date, 'alive': status <> 'death', 'status': status} END)
            OVER (in_order ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) AS exit
    FROM unjudged
    LEFT JOIN snapshots USING (snapshot_date)
    CROSS JOIN horizon
    WINDOW in_order AS (PARTITION BY id ORDER BY snapshot_date, file_number, line)
),

bounded AS (
    SELECT
        *,
        greatest(issue_date, entry_date) AS joined,
        -- New business is seen from its start. Anyone else is seen from their first snapshot.
        greatest(joined, CASE
            WHEN NOT is_first THEN snapshot_date
            WHEN previous_snapshot IS NULL THEN opens
            WHEN joined >= previous_snapshot THEN joined
            ELSE snapshot_date
        END) AS begins,
        coalesce(exit.day <= coalesce(next_row, next_snapshot, closes), false) AS has_exit,
        next_row IS NULL AND next_snapshot IS NOT NULL AND NOT has_exit AS has_vanished,
        -- The row only repeats, or reports, an exit that ends an earlier row.
        has_exit AND (exit.day < begins OR (exit.day = begins AND NOT is_first)) AS is_spent
    FROM neighbours
)

SELECT
    * EXCLUDE (exit, first_exit, last_exit, previous_snapshot, next_snapshot, opens, closes) REPLACE (
        coalesce(issue_date, entry_date) AS issue_date,
        if(is_spent, least(begins, exit.day), begins) AS entry_date,
        CASE
            WHEN has_exit THEN exit.day
            WHEN status <> 'active' AND exit_date IS NULL THEN NULL
            WHEN has_vanished THEN greatest(snapshot_date, begins)
            ELSE greatest(coalesce(next_row, closes + 1), begins)
        END AS exit_date,
        CASE
            WHEN has_exit THEN exit.status
            WHEN exit_date IS NULL THEN status
            ELSE 'active'
        END AS status,
        if(is_spent AND NOT coalesce(exit.day < joined, false), false, selected) AS selected,
        CASE
            WHEN fault IS NOT NULL THEN fault
            WHEN is_repeated
                THEN fault('id', id, 'repeated_in_a_snapshot', 'appears more than once in a snapshot')
        END AS fault
    ),
    NOT has_exit AS is_cut
FROM bounded;

DROP TABLE unjudged;
ALTER TABLE periods RENAME TO unjudged;

SELECT count(*) FROM unjudged WHERE has_vanished AND selected AND status = 'active';
