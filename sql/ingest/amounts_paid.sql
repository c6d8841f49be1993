-- Gives each record that ends in a claim its `amount_paid`. A policy's payments are added up, and
-- a line that repeats another counts once. A life's are shared among its policies by their amounts.

CREATE OR REPLACE TABLE periods AS
WITH claims AS (
    SELECT key, if('{key}' = 'id', sum(DISTINCT amount), sum(amount)) AS total
    FROM reported
    WHERE fault IS NULL
    GROUP BY key
),

policies AS (
    SELECT id, any_value(total) AS total, any_value(key) AS life, max(amount) AS size
    FROM unjudged
    INNER JOIN claims ON unjudged.{key} = claims.key
    WHERE status = 'death' AND total IS NOT NULL
    GROUP BY id
),

shares AS (
    SELECT
        id,
        total * coalesce(size / nullif(sum(size) OVER one_life, 0), 1 / count(*) OVER one_life) AS share
    FROM policies
    WINDOW one_life AS (PARTITION BY life)
),

marked AS (
    SELECT unjudged.*, if(status = 'death', share, NULL) AS amount_paid
    FROM unjudged
    LEFT JOIN shares USING (id)
),

paid AS (FROM marked WHERE amount_paid IS NOT NULL)

FROM marked WHERE amount_paid IS NULL
UNION ALL BY NAME
FROM ({through_formulas});

DROP TABLE unjudged;
ALTER TABLE periods RENAME TO unjudged;

SELECT 1;
