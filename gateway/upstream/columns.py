"""Rows travel between gateways as the first release stored them, whatever each end stores."""

from typing import Any

from sqlalchemy import Table

from gateway.store import schema
from gateway.store.packed_packets import pack_packet, unpack_packet
from gateway.store.packed_strides import compact_results, plain_results


def as_sent(table: Table, row: dict[str, Any]) -> dict[str, Any]:
    """Return a stored row as a home sends it."""
    if table is schema.packets:
        return row | {"payload": unpack_packet(row["payload"])}
    if table is schema.strides:
        return row | {"results": plain_results(row["results"])}
    return row


def as_stored(table: Table, row: dict[str, Any]) -> dict[str, Any]:
    """Return a row that a home has sent as the central gateway stores it."""
    if table is schema.packets:
        return row | {"payload": pack_packet(row["payload"])}
    if table is schema.strides:
        return row | {"results": compact_results(row["results"])}
    return row
