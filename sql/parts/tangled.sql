-- One row for each life that shares an id with another. They get a part of their own, so that
-- the rows of an id meet as well as those of a life.

CREATE OR REPLACE TABLE tangled AS
WITH shared_ids AS (
    SELECT hash(id) AS id_hash
    FROM {rows}
    WHERE id IS NOT NULL
    GROUP BY ALL
    HAVING min(life_key) < max(life_key)
)

SELECT DISTINCT life_key FROM {rows} WHERE hash(id) IN (SELECT id_hash FROM shared_ids);
