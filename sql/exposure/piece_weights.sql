-- One row for each cell: its initial exposure, with time measured by when in the year exits fall.
-- `timing` has the share of the year's rate that is still to come at each position.

-- As a table it has a known size, so DuckDB looks the pieces up in it and not the reverse.
CREATE OR REPLACE TEMPORARY TABLE positions AS FROM timing;

SELECT
    {labels}
    age,
    policy_year,
    year,
    sum(lives * (opening - if(is_event, 0, closing))) AS product_limit_exposure,
    sum(amount * (opening_amount - if(is_event, 0, closing_amount)))
        AS product_limit_exposure_amount,
    sum(if(closes = 1, {weight}, 0)) AS anniversary_exposure,
    sum(if(closes = 1 AND is_event, {weight}, 0)) AS anniversary_events
FROM pieces
INNER JOIN (
    SELECT stratum, rate_year, position AS opens, to_come AS opening, to_come_amount AS opening_amount
    FROM positions
) USING (stratum, rate_year, opens)
INNER JOIN (
    SELECT stratum, rate_year, position AS closes, to_come AS closing, to_come_amount AS closing_amount
    FROM positions
) USING (stratum, rate_year, closes)
GROUP BY ALL;
