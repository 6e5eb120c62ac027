"""The types that the registrations of all kinds of device share."""

from typing import Annotated, Literal

from msgspec import Meta

from gateway.protocol.topics import DEVICE_ID
from pipelines.gait.layout import MAX_SENSORS

DeviceId = Annotated[str, Meta(pattern=DEVICE_ID)]
Factor = Annotated[float, Meta(ge=1e-12, le=1e6)]
Scale = Factor | Annotated[tuple[Factor, ...], Meta(max_length=MAX_SENSORS)]
"""A reading is the integer sample times this: one number, or one for each sensor."""
Priority = Annotated[
    float, Meta(ge=1e-6, le=1e6, description="The weight of its error in the link budget")
]
Phase = Literal["calibrating", "planning", "sparse", "full"]
