"""Narrowing a device's lists to what it has sent since its last handover."""

from typing import Annotated

from fastapi import Depends, Query

from api.rest.dependencies import QueriesDep
from gateway.views.queries import Queries

_PresentWearer = Annotated[bool, Query(description="True leaves out all from before a handover")]


async def _device_queries(queries: QueriesDep, present_wearer: _PresentWearer = False) -> Queries:
    return queries.of_present_wearer() if present_wearer else queries


DeviceQueriesDep = Annotated[Queries, Depends(_device_queries)]
