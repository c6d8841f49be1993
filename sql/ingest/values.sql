-- Reading single values. Each gives null for a blank, and for what it cannot read.

CREATE OR REPLACE MACRO trimmed(text) AS nullif(trim(text), '');
CREATE OR REPLACE MACRO keyword(text) AS translate(lower(text), ' -', '__');

CREATE OR REPLACE MACRO finite(number) AS CASE WHEN isfinite(number) THEN number END;
CREATE OR REPLACE MACRO read_number(value) AS finite(try_cast(value AS DOUBLE));

-- DuckDB would read 31-01-19 as a day in the year 31.
CREATE OR REPLACE MACRO four_digit_year(day) AS
    CASE WHEN day BETWEEN DATE '1000-01-01' AND DATE '9999-12-31' THEN day END;
CREATE OR REPLACE MACRO read_date(value) AS four_digit_year(try_cast(value AS DATE));

CREATE OR REPLACE MACRO fault(field, value, reason) AS
    struct_pack(field := field::VARCHAR, value := value::VARCHAR, reason := reason::VARCHAR);
