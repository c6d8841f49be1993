-- One row for each id and cell. A cell's expected events are shared out by exposure.
-- DuckDB 1.4 cannot read what DuckDB 2 stores for `if`, `nullif` of a window, or a CTE in a macro.

CREATE OR REPLACE VIEW internal.policy_cells AS
SELECT
    {labels} age, policy_year, year, id,
    sum(lives * events)::DOUBLE AS events,
    sum(lives * years) AS central_exposure,
    sum({claim} * events) AS events_amount,
    sum(amount * years) AS central_exposure_amount,
    sum(lives * {expected_years}) AS weight,
    sum(amount * {expected_years}) AS weight_amount
FROM internal.policy_pieces
GROUP BY ALL;

CREATE OR REPLACE MACRO policy_experience(on_basis := NULL) AS TABLE
SELECT
    own.id, {public_labels} own.age, own.policy_year, own.year,
    own.events,
    own.central_exposure,
    cells.expected_events
    * CASE WHEN sum(weight) OVER cell > 0 THEN weight / sum(weight) OVER cell ELSE 0 END
        AS expected_events,
    own.events_amount,
    own.central_exposure_amount,
    cells.expected_events_amount * CASE
        WHEN sum(weight_amount) OVER cell > 0 THEN weight_amount / sum(weight_amount) OVER cell ELSE 0
    END AS expected_events_amount
FROM internal.policy_cells AS own
LEFT JOIN (
    SELECT {cell_labels} age, policy_year, year, expected_events, expected_events_amount
    FROM experience
    WHERE basis = (
        SELECT CASE
            WHEN list_contains(names, on_basis) THEN on_basis
            WHEN on_basis IS NULL AND coalesce(len(names), 0) <= 1 THEN names[1]
            ELSE error('on_basis must be one of: ' || coalesce(array_to_string(names, ', '), ''))
        END
        FROM (SELECT list(DISTINCT basis) AS names FROM experience)
    )
) AS cells ON {same_labels} own.age = cells.age
    AND own.policy_year IS NOT DISTINCT FROM cells.policy_year
    AND own.year IS NOT DISTINCT FROM cells.year
WINDOW cell AS (PARTITION BY {own_labels} own.age, own.policy_year, own.year);

COMMENT ON MACRO TABLE policy_experience IS
    'Each record''s events, exposure and expected events in each cell, which add up to the cell';
