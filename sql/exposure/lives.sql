-- One row for each policy and stretch of time in which its life's policies do not change.
--
-- In each group, the life's oldest policy in force carries its count. Amounts stay with their
-- policies, and amount * life_amount adds up to the square of the life's whole amount.

CREATE OR REPLACE VIEW {schema}counted AS
WITH policies AS MATERIALIZED (
    SELECT
        *,
        row({by} life_id) AS life,
        life_id IS NOT NULL AND count(*) OVER (PARTITION BY {by} life_id) > 1 AS is_shared
    FROM {schema}kept
),

cuts AS (
    SELECT DISTINCT life, unnest([{begins}, {ends}]) AS since FROM policies WHERE is_shared
),

stretches AS (
    SELECT life, since, lead(since) OVER (PARTITION BY life ORDER BY since) AS until FROM cuts
),

-- A death on the first day observed has no stretch, and stays as it is.
pieces AS (
    SELECT
        policies.* REPLACE (
            coalesce(since, {begins}) AS {begins},
            coalesce(until, {ends}) AS {ends},
            CASE WHEN until < {ends} THEN {no_event} ELSE {event} END AS {event}
        )
    FROM policies
    LEFT JOIN stretches ON policies.life = stretches.life AND since >= {begins} AND until <= {ends}
    WHERE is_shared
)

SELECT
    *,
    (row_number() OVER (together ORDER BY {begins}, {seniority}, id, file_number, walked_line) = 1)::INTEGER
        AS lives,
    sum(amount) OVER together AS life_amount
FROM pieces
WINDOW together AS (PARTITION BY life, {ends})
UNION ALL BY NAME
SELECT *, 1 AS lives, amount AS life_amount FROM policies WHERE NOT is_shared;
