"""Bluetooth's standard Heart Rate Service, which ordinary chest straps offer."""

import struct
from dataclasses import dataclass
from enum import IntFlag

from pipelines.errors import InputError

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
HEART_RATE_MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"

_TICKS_A_SECOND = 1024


class _Flag(IntFlag):
    """The first byte. Its three highest bits are reserved, and ignored."""

    WIDE_RATE = 1
    CONTACT = 2
    SENSES_CONTACT = 4
    ENERGY = 8
    INTERVALS = 16


@dataclass(frozen=True)
class Measurement:
    """One notification of the Heart Rate Measurement characteristic."""

    heart_rate_bpm: int
    contact: bool | None = None
    """Whether the strap touches the skin, or None if it cannot tell."""
    energy_kj: int | None = None
    """Expended since the strap's counter was reset. It stops at 65,535."""
    intervals_s: tuple[float, ...] = ()
    """The RR intervals since the last notification, the oldest first."""

    @property
    def usable(self) -> bool:
        """Whether the rate is real. A strap off the skin repeats its last rate, or sends 0."""
        return self.contact is not False and self.heart_rate_bpm > 0

    def __bytes__(self) -> bytes:
        flags, form, fields = _Flag(0), "B", [self.heart_rate_bpm]
        if self.heart_rate_bpm > 0xFF:
            flags, form = _Flag.WIDE_RATE, "H"
        if self.contact is not None:
            flags |= _Flag.SENSES_CONTACT | (_Flag.CONTACT if self.contact else 0)
        if self.energy_kj is not None:
            flags |= _Flag.ENERGY
            fields.append(self.energy_kj)
        if self.intervals_s:
            flags |= _Flag.INTERVALS
            fields += [round(one * _TICKS_A_SECOND) for one in self.intervals_s]
        return struct.pack(f"<B{form}{len(fields) - 1}H", flags, *fields)

    @classmethod
    def parse(cls, value: bytes) -> "Measurement":
        """Read the characteristic's value. Bytes past the fields that it announces are ignored."""
        flags = value[0] if value else 0
        head = struct.Struct(
            ("<xH" if flags & _Flag.WIDE_RATE else "<xB") + ("H" if flags & _Flag.ENERGY else "")
        )
        ticks = value[head.size :] if flags & _Flag.INTERVALS else b""
        if len(value) < head.size or len(ticks) % 2:
            raise InputError(
                f"A heart rate measurement of {len(value)} bytes, with flags {flags:#04x}, "
                "ends before its last field does. Was it cut short?"
            )
        heart_rate_bpm, *energy = head.unpack_from(value)
        return cls(
            heart_rate_bpm,
            bool(flags & _Flag.CONTACT) if flags & _Flag.SENSES_CONTACT else None,
            energy[0] if energy else None,
            tuple(one / _TICKS_A_SECOND for (one,) in struct.iter_unpack("<H", ticks)),
        )
