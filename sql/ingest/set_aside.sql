-- Keeps the census's files and malformed lines while another input is staged.

CREATE OR REPLACE TABLE census_files AS FROM staged_files;
CREATE OR REPLACE TABLE census_malformed AS FROM malformed;
