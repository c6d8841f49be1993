"""Reading an interest curve: a `term` column, and spot rates, forward rates or discount factors."""

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.parsing.staging import Plan, read_whole
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.valuation.interest import Curve

_HIGH_RATE = 0.25
_FORMS = {
    "spot": Curve.from_spot,
    "forward": Curve.from_forward,
    "discount_factor": Curve.from_discount,
}


def read_interest(given: float | str, sources: Sources) -> float | Curve:
    """A rate as it stands, or the curve in a file."""
    if not isinstance(given, str):
        return given

    def form_of(layout: Layout) -> str:
        forms = list(filter(layout.has, _FORMS))
        if len(forms) != 1:
            raise InputError(
                f"The curve {given} needs a column term, and exactly one of {', '.join(_FORMS)}."
            )
        return forms[0]

    def plan_for(layout: Layout) -> Plan:
        form = form_of(layout)
        fields = [
            Field("term", "number", required=True),
            Field(form, "number", required=True, staged_as="value"),
        ]
        return Plan(fields, "ingest/curve", {"form": form})

    rows, layout = read_whole(given, sources, plan_for, "an interest curve")
    rows = rows.sort("term")
    if form_of(layout) != "discount_factor" and (highest := max(rows["value"])) > _HIGH_RATE:
        sources.diagnostics.warn(
            "interest_in_per_cent",
            f"{given} has a rate of {highest:.0%}. If it is in per cent, write 0.5% or 0.005.",
        )
    try:
        return _FORMS[form_of(layout)](rows["value"], rows["term"])
    except InputError as error:
        raise InputError(f"{given} is not an interest curve: {error}") from error
