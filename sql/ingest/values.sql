-- Reading single values. Each gives null for a blank, and for what it cannot read.

CREATE OR REPLACE MACRO trimmed(text) AS
    trim(text, ' ' || chr(9) || chr(160) || chr(8203) || chr(8239) || chr(12288) || chr(65279));

-- Most values show by their ends that they are neither padded nor a word for a blank.
CREATE OR REPLACE MACRO is_tidy(text) AS
    (text BETWEEN '0' AND ':' OR text BETWEEN 'A' AND 'N' OR text BETWEEN 'O' AND '['
        OR text BETWEEN 'a' AND 'n' OR text BETWEEN 'o' AND '~')
    AND NOT (suffix(text, ' ') OR suffix(text, chr(9)) OR suffix(text, chr(160)));

CREATE OR REPLACE MACRO keyword(text) AS replace(replace(lower(text), ' ', '_'), '-', '_');

-- A fault is JSON text. Most rows have none, and a null struct is slow to store; a list will not
-- do, since updating one moves its row, and a row's line comes from its place.
-- The code is a constant that never changes, and reads as words: a report shows it as the cause.
CREATE OR REPLACE MACRO fault(field, value, code, reason) AS json_object(
    'field', field::VARCHAR, 'value', value::VARCHAR, 'code', code::VARCHAR, 'reason', reason::VARCHAR
)::VARCHAR;

-- The plain forms, which are quick to read: 1234.5 and 2019-01-31.

CREATE OR REPLACE MACRO finite(number) AS CASE WHEN isfinite(number) THEN number END;
CREATE OR REPLACE MACRO read_number(value) AS finite(try_cast(value AS DOUBLE));

-- 100.000 may be a hundred thousand.
CREATE OR REPLACE MACRO read_sure_number(text) AS
    CASE WHEN NOT (contains(text, '.') AND trim(text) LIKE '%.___') THEN read_number(text) END;

-- DuckDB would read 31-01-19 as a day in the year 31.
CREATE OR REPLACE MACRO four_digit_year(day) AS
    CASE WHEN day BETWEEN DATE '1000-01-01' AND DATE '9999-12-31' THEN day END;
CREATE OR REPLACE MACRO read_date(value) AS four_digit_year(try_cast(value AS DATE));

-- Numbers as people write them: $1,234.50, 1.234,5 EUR, (12), 4.5%, 110+.

CREATE OR REPLACE MACRO currency_pattern() AS
    '[A-Z]{0,2}[$£€¥₹₩₽₺₪₫₱฿]|USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|ZAR|SEK|NOK|DKK|PLN|BRL|kr\.?|zł|Fr\.';

CREATE OR REPLACE MACRO bare_number(text) AS regexp_replace(
    regexp_replace(
        trim(translate(regexp_replace(text, currency_pattern(), ''), '−’' || chr(160) || chr(8239), '-''  ')),
        '^\( *(.*?) *\)$|^(.*\d)-$|^- +(.*)$', '-\1\2\3'
    ),
    ' *[%‰+]$', ''
);

-- Separators of thousands stand before three digits, or in India before two and then three.
CREATE OR REPLACE MACRO digits_of(bare, decimal) AS
    CASE
        WHEN decimal = '.' AND regexp_full_match(
            bare, '[-+]?([1-9]\d{0,2}((,\d\d)+,\d{3,3}|([, '']\d{3,3})+)|\d*)(\.\d*)?([eE][-+]?\d+)?'
        ) THEN translate(bare, ', ''', '')
        WHEN decimal = ',' AND regexp_full_match(
            bare, '[-+]?([1-9]\d{0,2}([. '']\d{3,3})+|\d*)(,\d*)?([eE][-+]?\d+)?'
        ) THEN translate(bare, ',. ''', '.')
    END;

-- A macro's argument is worked out wherever it is named, but a lambda's only once.
CREATE OR REPLACE MACRO written_number(text, decimal) AS [text]
    .apply(lambda given: [bare_number(given)].apply(
        lambda bare: digits_of(bare, decimal)
            || CASE WHEN suffix(given, '%') THEN 'e-2' WHEN suffix(given, '‰') THEN 'e-3' ELSE '' END
    )[1])
    .apply(lambda digits: read_number(digits))[1];

-- Dates as people write them. A two-digit year is left in the first century, for in_century.

-- 31JAN2019:00:00:00 and January 31st, 2019 become 31-jan-2019 and jan-31-2019.
CREATE OR REPLACE MACRO date_parts(text) AS regexp_replace(
    regexp_replace(
        regexp_replace(lower(text), '([t ]+|:)\d{1,2}:\d\d.*$|\.0*$', ''),
        '[-/., ]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/., ]*', '-\1-'
    ),
    '(st|nd|rd|th)?[-/., ]+', '-', 'g'
).ltrim('-');

CREATE OR REPLACE MACRO date_in_order(parts, date_order) AS
    CASE date_order
        WHEN 'dmy' THEN try_strptime(parts, '%d-%m-%Y')
        WHEN 'mdy' THEN try_strptime(parts, '%m-%d-%Y')
        WHEN 'ymd' THEN try_strptime(parts, '%Y-%m-%d')
    END;

CREATE OR REPLACE MACRO date_of_parts(parts, date_order) AS
    CASE
        WHEN regexp_full_match(parts, '\d\d?-\d\d?-(\d\d|[1-9]\d{3,3})')
            THEN date_in_order(parts, date_order)
        WHEN regexp_full_match(parts, '[1-9]\d{3,3}-\w+-\d\d?')
            THEN try_strptime(parts, ['%Y-%m-%d', '%Y-%b-%d'])
        WHEN regexp_full_match(parts, '(\d\d?-[a-z]+|[a-z]+-\d\d?)-(\d\d|[1-9]\d{3,3})')
            THEN try_strptime(parts, ['%d-%b-%Y', '%b-%d-%Y'])
        WHEN regexp_full_match(parts, '(1[6-9]|[2-9]\d)\d\d(0\d|1[0-2])\d\d')
            THEN try_strptime(parts, '%Y%m%d')
        WHEN regexp_full_match(parts, '\d{4,4}(1[6-9]|[2-9]\d)\d\d')
            THEN date_in_order(parts[:2] || '-' || parts[3:4] || '-' || parts[5:], date_order)
    END::DATE;

-- Excel's last day, 9999-12-31, is its number 2958465.
CREATE OR REPLACE MACRO day_count(text) AS
    CASE WHEN regexp_full_match(text, '-?\d{1,5}([.,]\d+)?|2958465(\.0)?')
        THEN floor(try_cast(replace(text, ',', '.') AS DOUBLE))::INTEGER
    END;

CREATE OR REPLACE MACRO written_date(text, date_order, origin) AS [text].apply(lambda given: coalesce(
    -- The commonest forms first, for speed.
    [CASE date_order
        WHEN 'dmy' THEN try_strptime(given, ['%d/%m/%Y', '%d.%m.%Y', '%d%b%Y'])
        WHEN 'mdy' THEN try_strptime(given, '%m/%d/%Y')
    END::DATE].apply(lambda day: four_digit_year(day))[1],
    read_date(given),
    CASE WHEN origin IS NOT NULL AND (day_count(given) <> 0 OR year(origin) > 1904)
        THEN four_digit_year(origin + day_count(given))
    END,
    [date_parts(given)].apply(lambda parts: date_of_parts(parts, date_order))[1]
))[1];

CREATE OR REPLACE MACRO in_century(day, latest) AS [day].apply(lambda short: CASE
    WHEN year(short) >= 100 THEN short
    ELSE [latest].apply(lambda last: anniversary(short, completed_years(short, last) // 100 * 100))[1]
END)[1];

-- Someone who seems to be 15 or less might be 115 or less.
CREATE OR REPLACE MACRO fits_two_centuries(birth, begins) AS [birth].apply(lambda born: CASE
    WHEN year(born) < 100 THEN [begins].apply(lambda start: completed_years(born, start) % 100 <= 15)[1]
END)[1];

-- A year alone stands for its middle, and 9999 for no date.
CREATE OR REPLACE MACRO mid_year(text) AS CASE
    WHEN text = '9999' THEN DATE '9999-12-31'
    WHEN regexp_full_match(text, '(18|19|20|21)\d\d') THEN make_date(try_cast(text AS INTEGER), 7, 1)
END;

-- Where the other end of the record would then be on the wrong side, in the same year, the day is
-- the middle of the part of the year that is left.
CREATE OR REPLACE MACRO not_before(day, first) AS if(
    day < first AND year(day) = year(first), first + ((make_date(year(day), 12, 31) - first) // 2)::INTEGER, day
);
CREATE OR REPLACE MACRO not_after(day, last) AS if(
    day > last AND year(day) = year(last), last - ((last - make_date(year(day), 1, 1)) // 2)::INTEGER, day
);

-- In a formula, least(face, 100) is blank if the face is. A blank date is an open end, and is capped.
CREATE OR REPLACE MACRO blank_if(result, given) AS CASE
    WHEN given IS NOT NULL OR prefix(typeof(result), 'DATE') OR prefix(typeof(result), 'TIMESTAMP') THEN result
END;

CREATE OR REPLACE MACRO whole_quotient(a, b) AS finite(trunc(a / b))::BIGINT;
