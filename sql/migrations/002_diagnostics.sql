-- One row for each run and diagnostic.
CREATE TABLE history.diagnostics (
    run_id INTEGER NOT NULL,
    code VARCHAR,
    severity VARCHAR,
    group_name VARCHAR,
    message VARCHAR,
    personal_fields VARCHAR,
    shareable_message VARCHAR
);

ALTER TABLE history.rejects ADD COLUMN section VARCHAR;
