-- Ends in death each record that is in force when its id, or its life, first dies, or that
-- lapsed no more than `grace` days before. The result is one row: the policies so ended, those of
-- them that were in grace, and the deaths that have more than one time.

CREATE OR REPLACE TABLE endings AS
WITH deaths AS (
    SELECT key, min(died_at) AS died_at, max(died_at) AS last_died_at, max(grace) AS grace
    FROM ({deaths})
    GROUP BY key
),

matched AS (
    SELECT
        unjudged.rowid AS row_id,
        *,
        -- A record that hands over to the next on the day of death leaves the death to that one.
        id IS NOT NULL AND {ends} = died_at AND {begins} < died_at
            AND bool_or({begins} = died_at) OVER (PARTITION BY id) AS hands_over,
        coalesce(
            status = 'lapse' AND {ends} < died_at AND died_at - {ends} <= grace
                AND {begins} = max({begins}) FILTER ({begins} <= died_at) OVER (PARTITION BY id),
            false
        ) AS is_in_grace
    FROM unjudged
    INNER JOIN deaths ON unjudged.{key} = deaths.key
    WHERE died_at IS NOT NULL
)

SELECT
    row_id,
    key,
    coalesce(id, row_id::VARCHAR) AS policy,
    died_at,
    status = 'death' AS was_death,
    coalesce({begins} > died_at AND {ends} IS DISTINCT FROM died_at, false) AS is_posthumous,
    is_in_grace,
    is_in_grace OR coalesce({ends} >= died_at AND NOT hands_over, status IN ('active', 'death'))
        AS ends_here,
    last_died_at > died_at OR (status = 'death' AND {ends} <> died_at) AS is_disputed
FROM matched;

UPDATE unjudged
SET status = 'death', {ends} = died_at
FROM endings
WHERE unjudged.rowid = row_id AND ends_here AND NOT is_posthumous AND status IS NOT NULL;

UPDATE unjudged
SET fault = fault('{key}', key, 'begins_after_death', 'begins after its death, at ' || died_at)
FROM endings
WHERE unjudged.rowid = row_id AND is_posthumous AND fault IS NULL;

SELECT
    count(DISTINCT policy) FILTER (ends_here) - count(DISTINCT policy) FILTER (ends_here AND was_death)
        AS ended,
    count(DISTINCT policy) FILTER (is_in_grace) AS in_grace,
    count(DISTINCT key) FILTER (is_disputed) AS disputed
FROM endings;
