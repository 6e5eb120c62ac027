"""The HTTP transport: a relay, such as a phone, carries a device's messages both ways."""

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from api.rest.bodies import read_bytes, spec
from api.rest.needs import TheHub, device_only
from gateway.protocol.codec import Encoding, split
from gateway.protocol.messages import MAX_MESSAGE_BYTES, Down, Up
from pipelines.errors import InputError

MAX_MESSAGES = 10_000

router = APIRouter(tags=["Relay"], dependencies=[Depends(device_only)])

_EXAMPLE = [{"type": "status", "boot": 1, "now_ms": 9000, "plan": 0, "battery": 0.8}]


@router.post("/v1/devices/{device}/packets", **spec(list[Down], takes=list[Up], example=_EXAMPLE))
async def relay_packets(device: str, request: Request, hub: TheHub) -> Response:
    """Take a list of up messages, maybe empty, and give the down messages that are now due.

    Use the device's token. The list is JSON or MessagePack, and so is the answer.
    """
    body = await read_bytes(request, MAX_MESSAGE_BYTES)
    try:
        payloads = split(body)
    except InputError as error:
        raise HTTPException(400, str(error)) from error
    if len(payloads) > MAX_MESSAGES:
        raise HTTPException(413, f"Send at most {MAX_MESSAGES:,} messages in one request.")
    encoding = Encoding.of(body)
    due = await hub.relay(device, payloads)
    return Response(encoding.encode(due), media_type=encoding.media_type)
