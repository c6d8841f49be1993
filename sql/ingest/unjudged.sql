-- One row for each row of a file, with no fault but those of its single values.

{into}
SELECT * EXCLUDE (value_fault), value_fault AS fault FROM ({statuses});
