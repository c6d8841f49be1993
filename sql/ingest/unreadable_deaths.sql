-- Rejects the records of anyone who is in the file of deaths with no readable date.

UPDATE unjudged
SET
    status = 'death',
    fault = fault(
        (bad.fault ->> 'field'),
        (bad.fault ->> 'value'),
        'unreadable_in_the_file_of_deaths',
        (bad.fault ->> 'reason') || ' in ' || bad.file || ', line ' || bad.line
    )
FROM (
    SELECT DISTINCT ON (key) * FROM reported
    WHERE key NOT IN (SELECT key FROM reported WHERE fault IS NULL)
    ORDER BY file, line
) AS bad
WHERE unjudged.{key} = bad.key AND unjudged.fault IS NULL;
