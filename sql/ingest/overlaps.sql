-- Rejects the records of one id that overlap in time or follow its death.
-- Each side of a clash goes, since nothing says which is right.

UPDATE staged
SET fault = clashes.fault
FROM (
    WITH repeated AS (
        SELECT hash(id) AS id_hash FROM staged WHERE id IS NOT NULL GROUP BY ALL HAVING count(*) > 1
    ),

    periods AS (
        SELECT
            rowid AS row_id,
            id,
            status = 'death' AS died,
            ({begins})::DOUBLE AS begins,
            coalesce(({ends})::DOUBLE, 'infinity') AS ends
        FROM staged
        WHERE selected AND fault IS NULL AND hash(id) IN (SELECT id_hash FROM repeated)
    ),

    neighbours AS (
        SELECT
            *,
            max(ends) OVER earlier AS earlier_ends,
            bool_or(died) OVER earlier AS already_dead,
            lead(begins) OVER in_order AS next_begins
        FROM periods
        WINDOW
            in_order AS (PARTITION BY id ORDER BY begins, ends, died, row_id),
            earlier AS (in_order ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
    )

    SELECT
        row_id,
        CASE
            WHEN begins < earlier_ends - $tie OR next_begins < ends - $tie
                THEN fault('id', id, 'overlaps_another_record', 'overlaps another record with this id')
            WHEN already_dead THEN fault('id', id, 'begins_after_death', 'follows the death of this id')
            WHEN died AND next_begins IS NOT NULL
                THEN fault('id', id, 'death_before_a_later_record', 'a death, yet this id has a later record')
        END AS fault
    FROM neighbours
) AS clashes
WHERE staged.rowid = clashes.row_id AND clashes.fault IS NOT NULL;
