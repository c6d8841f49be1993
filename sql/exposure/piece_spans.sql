-- One row for each combination of labels, year and span of that year: those at risk over it, and
-- their events at its close.

SELECT
    {by}
    stratum,
    rate_year,
    opens,
    closes,
    sum(lives)::DOUBLE AS at_risk,
    sum(lives)::DOUBLE AS squared,
    sum(lives * is_event::INTEGER)::DOUBLE AS events,
    coalesce(sum(amount), 0) AS at_risk_amount,
    coalesce(sum(amount * life_amount), 0) AS squared_amount,
    coalesce(sum(amount * is_event::INTEGER), 0) AS events_amount
FROM pieces
GROUP BY ALL;
