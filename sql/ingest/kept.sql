-- One row for each record of the study.

CREATE OR REPLACE VIEW kept AS
FROM staged WHERE selected AND fault IS NULL AND observed;
