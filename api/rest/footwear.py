"""Labelling walks with what was worn, and comparing two labels."""

from functools import partial
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Query, Request, Response
from msgspec import Meta, Struct

from api.exports import comparison, report
from api.rest.access import READ_ROLES, WRITE_ROLES
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number, PatientDep, SummariesDep, SummarisedPatient
from api.rest.exports import download
from api.rest.openapi import openapi
from api.rest.paging import PatientPeriodDep, parse_time
from api.rest.preconditions import check_unchanged
from gateway.clinic import comparisons, labelling
from gateway.clinic.comparisons import Compared
from gateway.clinic.labelling import PatientLabels
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import summaries
from gateway.store.clinic.summaries import Walk
from pipelines.walks.contrast import Contrast
from pipelines.walks.footwear import LONGEST_LABEL, Label, cleaned

router = APIRouter(prefix="/v1/patients/{patient}", tags=["Footwear"], dependencies=READ_ROLES)

_EXAMPLE = {"label": "new insoles"}
_CATCH_UP_S = 10.0


class LabelRequest(Struct, forbid_unknown_fields=True):
    """A label, or null for none. `if_unchanged` may hold the `label` that you last saw."""

    label: Label | None
    if_unchanged: dict[str, str | None] | None = None


class WalkPatch(LabelRequest):
    """A walk's label, or null for none."""

    since: (
        Annotated[str, Meta(description="When the footwear was changed, if within the walk")] | None
    ) = None


@router.patch(
    "/walks/{walk}", dependencies=WRITE_ROLES, **openapi(Walk, body=WalkPatch, example=_EXAMPLE)
)
async def label_walk(
    patient: SummarisedPatient,
    walk: Number,
    request: Request,
    database: DatabaseDep,
    summary_worker: SummariesDep,
) -> Response:
    """Label a walk. With `since`, the part from then on becomes a walk, which is returned."""
    patch: WalkPatch = await read_json(request, WalkPatch)
    since = None
    if patch.since is not None:
        since = parse_time("since", patch.since)
        since = since if since.tzinfo else since.replace(tzinfo=ZoneInfo(patient.timezone))

    def label(tx: Transaction) -> float:
        check_unchanged(
            patch.if_unchanged, {"label": summaries.walk(tx.db, patient.id, walk).label}
        )
        at = since.timestamp() if since else None
        labelling.label_walk(tx, patient.id, walk, patch.label, at)
        return summaries.span_of(tx.db, walk).last_at

    last_at = await database.transact(label)
    await summary_worker.catch_up(patient.id, _CATCH_UP_S)
    find = partial(summaries.successor, patient=patient.id, number=walk, last_at=last_at)
    return as_json(await database.read(partial(find, label=cleaned(patch.label))))


@router.get("/labels", **openapi(PatientLabels))
def list_labels(patient: SummarisedPatient, database: DatabaseDep) -> Response:
    """List the labels of a patient's walks, and give the one that new walks get."""
    return as_json(database.queries.read(lambda db: labelling.labels_of(db, patient.id)))


@router.put(
    "/label",
    dependencies=WRITE_ROLES,
    **openapi(PatientLabels, body=LabelRequest, example=_EXAMPLE),
)
async def label_next_walks(
    patient: PatientDep, request: Request, database: DatabaseDep
) -> Response:
    """Label all that is walked from now on. A walk that is under way is divided here."""
    body: LabelRequest = await read_json(request, LabelRequest)

    def label(tx: Transaction) -> None:
        current = labelling.labels_of(tx.db, patient.id).current
        check_unchanged(body.if_unchanged, {"label": current})
        labelling.label_ahead(tx, patient.id, body.label)

    await database.transact(label)
    return as_json(await database.read(lambda db: labelling.labels_of(db, patient.id)))


def _compared(
    patient: SummarisedPatient,
    database: DatabaseDep,
    period: PatientPeriodDep,
    before: Annotated[str, Query(max_length=LONGEST_LABEL, description="A label")],
    after: Annotated[str, Query(max_length=LONGEST_LABEL, description="Another label")],
) -> Compared:
    return database.queries.read(
        lambda db: comparisons.compare(db, patient.id, before, after, period)
    )


ComparedDep = Annotated[Compared, Depends(_compared)]


@router.get("/comparison", **openapi(Contrast))
def get_comparison(compared: ComparedDep) -> Response:
    """Compare two labels: each metric's change, and whether each peak meets the target."""
    return as_json(compared.contrast)


@router.get("/comparison.csv", response_class=Response, **openapi())
def export_comparison(patient: PatientDep, compared: ComparedDep) -> Response:
    """Download a comparison as CSV."""
    return download(comparison.as_csv(compared.contrast), f"{patient.id}-comparison.csv")


@router.get("/comparison/report", response_class=Response, **openapi())
def get_comparison_report(patient: PatientDep, compared: ComparedDep) -> Response:
    """Give a comparison as one printable page of HTML, which needs nothing else."""
    headers = {"Content-Security-Policy": report.POLICY}
    return Response(comparison.of_patient(patient, compared), 200, headers, "text/html")
