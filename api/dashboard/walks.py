"""The list of all of a patient's walks, with only what a row of it shows."""

from fastapi import APIRouter, Response

from api.exports import limits
from api.rest.bodies import as_json
from api.rest.dependencies import DatabaseDep, SummarisedPatient
from api.rest.paging import PatientPagingDep
from gateway.store.clinic import summaries

_SHOWN = "id", "start", "time_uncertain", "label", "steps", "walking_s"

router = APIRouter()


@router.get("/patients/{patient}/walks")
def _walks(patient: SummarisedPatient, database: DatabaseDep, paging: PatientPagingDep) -> Response:
    page = database.queries.page(summaries.walks(patient.id), paging)
    rows = [
        {name: getattr(walk, name) for name in _SHOWN}
        | {"limits": limits.overview_of(patient, walk)}
        for walk in page.items
    ]
    return as_json({"items": rows, "next": page.next})
