-- One row for each year, age and sex. The Total column would count everyone twice.

CREATE OR REPLACE TABLE hmd AS
SELECT
    coalesce(exposures.line, deaths.line) AS line,
    c0,
    c1,
    unnest(['Female', 'Male']) AS c2,
    unnest([deaths.c2, deaths.c3]) AS c3,
    unnest([exposures.c2, exposures.c3]) AS c4
FROM {exposures} AS exposures
FULL JOIN {deaths} AS deaths USING (c0, c1)
ORDER BY line;
