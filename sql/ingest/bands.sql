-- Reading a whole number or a band of them: 60, 60-64, 60 to 64 years, [60,65), <5 or 85+.
-- A band is a list of its first and last numbers, and null where the text is none of these.

CREATE OR REPLACE MACRO plain_band(text) AS regexp_replace(
    translate(regexp_replace(lower(text), '^\[(\d+), ?(\w+)\)$', '\1-\2'), '–—≥≤', '--+~'),
    '^(ages?d?|y_?)|years?|yrs?|jahren?|\bans?\b|old\b|[ _]', '', 'g'
);

CREATE OR REPLACE MACRO band_of(plain, numbers, lowest) AS CASE
    WHEN regexp_full_match(plain, '\d+([.,]0+)?') THEN [numbers[1], numbers[1]]
    WHEN regexp_full_match(plain, '\d+(-|to|bis|à)\d+') AND numbers[2] BETWEEN numbers[1] AND 150
        THEN numbers
    WHEN regexp_full_match(plain, '(\+|>=|ge)\d+|\d+(\+|-|plus|-inf|(and|or|&|et|ou|und)(over|older|above|more|up|later|plus|mehr|älter))')
        THEN [numbers[1], 'inf'::DOUBLE]
    WHEN regexp_full_match(plain, '(>|over)\d+') THEN [numbers[1] + 1, 'inf'::DOUBLE]
    WHEN regexp_full_match(plain, '(<|under|lessthan|lt)\d+') AND numbers[1] > lowest THEN [lowest, numbers[1] - 1]
    WHEN regexp_full_match(plain, '(<=|~|upto)\d+|\d+(and|or)(under|younger|less)') AND numbers[1] >= lowest
        THEN [lowest, numbers[1]]
END;

-- A macro's argument is worked out wherever it is named, but a lambda's only once.
CREATE OR REPLACE MACRO band(text, lowest) AS CASE
    WHEN read_number(text) IS NOT NULL THEN [read_number(text), read_number(text)]
    ELSE [plain_band(text)].apply(
        lambda plain: band_of(plain, regexp_extract_all(plain, '\d+')::DOUBLE[], lowest)
    )[1]
END;
