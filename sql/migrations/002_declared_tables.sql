-- From this format on, a run adds any table or column of mortalitylab/warehouse/tables that the
-- warehouse lacks, and says which of the user's columns each of its tables has.

ALTER TABLE history.runs ADD COLUMN label_columns VARCHAR;
