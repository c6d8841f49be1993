"""Gathering what the steps made into one finished run."""

import json
from collections import defaultdict
from collections.abc import Mapping

import polars as pl

from mortalitylab.portfolios.books import Valued
from mortalitylab.study.analysis.life_expectancy import expectancies, standard_rates
from mortalitylab.study.history.pending import FinishedRun
from mortalitylab.study.history.provenance import input_hashes, versions
from mortalitylab.study.job import Job
from mortalitylab.study.steps.analyse import Analysis
from mortalitylab.study.steps.estimate import Estimates
from mortalitylab.study.steps.ingest import Exposure, Inputs
from mortalitylab.study.steps.validate import Verdict
from mortalitylab.study.summary import summarise
from mortalitylab.warehouse.storing import RunContents


def collect(
    job: Job,
    inputs: Inputs,
    exposure: Exposure,
    estimates: Estimates,
    analysis: Analysis,
    verdict: Verdict,
    values: Mapping[str, Valued],
) -> FinishedRun:
    """The run, ready to publish."""
    sources = [
        {"rejects": [inputs.records.rejects], "exposure": [exposure.cells]},
        vars(estimates),
        verdict.rows,
        analysis.rows,
        {
            "headline_expectancy": expectancies(job.study, exposure, verdict),
            "standard_rates": standard_rates(job.study, inputs, exposure),
        },
        *(
            {table: [each.values], "rejects": [each.rejects]}
            | {name: [rows] for name, rows in each.summaries.items()}
            for table, each in values.items()
        ),
    ]
    parts: dict[str, list[pl.DataFrame]] = defaultdict(list)
    for source in sources:
        for table, rows in source.items():
            parts[table] += rows
    frames = {name: pl.concat(each, how="diagonal_relaxed") for name, each in parts.items() if each}
    scope, counts = job.study.study, inputs.records.counts
    facts = {
        "started_at": job.started_at.replace(tzinfo=None),
        "status": "failed" if verdict.failures else "published",
        "study_name": job.study.name,
        "study": job.study.model_dump_json(),
        "input_hashes": json.dumps(input_hashes(inputs)),
        "versions": json.dumps(versions()),
        "rows_read": counts.read,
        "rows_kept": counts.kept,
        "rows_rejected": counts.rejected,
        "rows_outside": counts.outside,
        "warnings": json.dumps(job.notes),
        "failure": "\n".join(verdict.failures) or None,
        "accepted_change": verdict.accepted_change,
    }
    return FinishedRun(
        RunContents(facts, frames, inputs.records.query, scope.by, scope.factors),
        job.run_files,
        summarise(job, inputs.records, frames, verdict, values),
    )
