-- Makes one record of each chain of overlapping records of an id: the one that ends last, begun
-- when the first began. Records that disagree on anything but their time are rejected instead.
-- The result is one row: the rows deleted, and the exits among them that an open record overrides.

CREATE OR REPLACE TABLE joins AS
WITH periods AS (
    SELECT
        rowid AS row_id,
        id,
        file_number,
        line,
        status::VARCHAR AS status,
        own_exit,
        ({begins})::DOUBLE AS begins,
        coalesce(({ends})::DOUBLE, 'infinity') AS ends,
        row({traits}) AS traits,
        struct_pack({beginning}) AS beginning
    FROM unjudged
    WHERE selected AND fault IS NULL AND id IN (FROM repeated_ids)
        AND begins <= ends AND (status = 'active' OR isfinite(ends))
),

-- Records that only meet stay apart, unless they have no length and tell of the same exit.
linked AS (
    SELECT
        *,
        row_number() OVER in_order AS place,
        coalesce(
            begins < max(ends) OVER earlier - $tie
            OR (ends = lag(ends) OVER in_order AND begins = lag(begins) OVER in_order)
            OR (ends = max(ends) OVER earlier AND bool_or(status = 'death') OVER earlier),
            false
        ) AS overlaps_earlier
    FROM periods
    WINDOW
        in_order AS (PARTITION BY id ORDER BY begins, ends, file_number, line),
        earlier AS (in_order ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
),

chained AS (
    SELECT *, count_if(NOT overlaps_earlier) OVER (PARTITION BY id ORDER BY place) AS chain_number
    FROM linked
),

chains AS (
    SELECT
        id,
        chain_number,
        arg_min(beginning, place) AS earliest,
        arg_max(row_id, (ends, status = 'death', status <> 'active', own_exit IS NOT NULL, place))
            AS last_row,
        NOT isfinite(max(ends)) AS stays_open,
        count(DISTINCT traits) > 1
            OR count(DISTINCT (ends, status)) FILTER (status <> 'active')
                > count(DISTINCT ends) FILTER (status <> 'active') AS disagrees
    FROM chained
    GROUP BY ALL
    HAVING count(*) > 1
)

SELECT row_id, earliest, row_id = last_row AS is_last, disagrees, stays_open AND status <> 'active' AS is_overridden
FROM chained
INNER JOIN chains USING (id, chain_number);

UPDATE unjudged
SET fault = fault(
    'id', id, 'duplicates_disagree', 'overlaps a record of this id with another age, amount, group or cause of exit'
)
FROM joins
WHERE unjudged.rowid = row_id AND disagrees;

UPDATE unjudged
SET {from_the_first}
FROM joins
WHERE unjudged.rowid = row_id AND is_last AND NOT disagrees;

DELETE FROM unjudged WHERE rowid IN (SELECT row_id FROM joins WHERE NOT is_last AND NOT disagrees);

SELECT count(*) AS joined, count(*) FILTER (is_overridden) AS overridden
FROM joins
WHERE NOT is_last AND NOT disagrees;
