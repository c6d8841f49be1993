-- A claim whose amount cannot be used is still a death, so its payments become unknown.
-- The result has one row for each such line.

CREATE OR REPLACE TABLE unreadable_payments AS
SELECT
    file,
    line,
    key AS id,
    fault ->> 'field' AS field,
    fault ->> 'value' AS value,
    fault ->> 'reason' AS reason,
    'payment_unreadable' AS code
FROM reported
WHERE key IS NOT NULL AND died_at IS NOT NULL AND (fault ->> 'code') IN ('not_a_number', 'negative');

UPDATE reported SET amount = NULL WHERE key IN (SELECT id FROM unreadable_payments);

UPDATE reported SET fault = NULL WHERE (file, line) IN (SELECT (file, line) FROM unreadable_payments);

FROM unreadable_payments ORDER BY file, line;
