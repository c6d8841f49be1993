-- Gives each record that ends in a claim its `amount_paid`. A life's payments are shared among its
-- policies by their amounts. The result is one row: the claims that have a payment, those whose
-- payment is many times the record's amount or a small part of it, and those with equal payments.

CREATE OR REPLACE TABLE shares AS
WITH claims AS (
    SELECT
        key,
        sum(amount) AS every_line,
        sum(DISTINCT amount) AS without_repeats,
        count(amount) AS lines,
        count(DISTINCT amount) AS distinct_lines
    FROM reported
    WHERE fault IS NULL
    GROUP BY key
),

policies AS (
    SELECT id, any_value(key) AS key, max({own_amount}) AS size
    FROM unjudged
    INNER JOIN claims ON unjudged.{key} = claims.key
    WHERE status = 'death' AND every_line IS NOT NULL
    GROUP BY id
)

-- Equal payments are to several payees or policies if together they come nearer to the whole
-- amount. Otherwise they are repeats.
SELECT
    id,
    size,
    every_line <> without_repeats AND lines > distinct_lines AS has_equal_payments,
    sum(size) OVER one_life AS whole,
    if(abs(every_line - whole) < abs(without_repeats - whole), every_line, without_repeats)
        * coalesce(size / nullif(whole, 0), 1 / count(*) OVER one_life) AS share
FROM policies
INNER JOIN claims USING (key)
WINDOW one_life AS (PARTITION BY key);

CREATE OR REPLACE TABLE periods AS
WITH marked AS (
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

SELECT
    count(*) AS paid,
    count(*) FILTER (share NOT BETWEEN size / $far AND size * $far) AS far,
    count(*) FILTER (has_equal_payments) AS with_equal_payments
FROM shares
WHERE share > 0;
