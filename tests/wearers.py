"""One device of each kind, with all that a wearer leaves on it, and a way over every GET route."""

import re
import secrets
import time
from datetime import UTC, datetime, timedelta
from itertools import product

import numpy as np

from rigs.daemon import eventually
from tests.api.rest.test_activity import label, motion_sensor, upload_in_full
from tests.shoes import KPA_LAYOUT, HttpShoe, register, stance

WAVEFORMS = {
    "ecg": {"mode": "heart", "rate_hz": 360, "scale": 0.005},
    "strap": {"mode": "strap"},
    "wave": {"mode": "compressed", "rate_hz": 256, "frames": 256},
}
RUNNING_MS = 60_000


def waveform_sensor(gateway, kind, patient):
    body = {"id": f"{kind}-{secrets.token_hex(4)}", "kind": "waveform", "patient": patient}
    created = gateway.http.post("/v1/devices", json=body | WAVEFORMS[kind])
    return HttpShoe(gateway, created.raise_for_status().json())


def equip(gateway, patient):
    """Return a new device of each kind, by kind."""
    return {
        "shoe": HttpShoe(gateway, register(gateway, patient=patient, layout=KPA_LAYOUT)),
        "hip": motion_sensor(gateway, patient=patient),
        **{kind: waveform_sensor(gateway, kind, patient) for kind in WAVEFORMS},
    }


def beats(seq, t_ms, interval_ms):
    beat = {"awake_ms": 150, "interval_ms": interval_ms, "qrs": [0, 200, -40], "qrs_before_ms": 3}
    found = [beat | {"at_ms": interval_ms * at} for at in range(8)]
    return {"type": "beats", "boot": 1, "seq": seq, "t_ms": t_ms, "beats": found}


def pulse(seq, t_ms, bpm):
    head = {"type": "pulse", "boot": 1, "seq": seq, "t_ms": t_ms, "duration_ms": 4000}
    return head | {"heart_rate_bpm": bpm, "intervals_ms": [60_000 / bpm] * 4}


def wear(devices):
    """Use each device for the last minute: models are learned, and commands and events made."""
    shoe, hip, gateway = devices["shoe"], devices["hip"], devices["shoe"].gateway
    status = {"type": "status", "boot": 1, "now_ms": RUNNING_MS}
    for kind in WAVEFORMS:
        devices[kind].send(status)
    shoe.send(status | {"worn_s": 47, "standing_s": 13})
    plan = shoe.calibrate()
    shoe.post([*(stance(seq, plan) for seq in range(6, 30)), "no message"]).raise_for_status()
    asked = gateway.http.post(
        f"/v1/devices/{shoe.id}/commands", json={"type": "full", "strides": 77}
    )
    asked.raise_for_status()
    began = upload_in_full(hip, ["sit"] * 6 + ["walk"] * 6)
    label(hip, "knitting", began, 26).raise_for_status()
    label(hip, "rambling", began + timedelta(seconds=26), 30).raise_for_status()
    hip.expect(type="allocation")
    devices["ecg"].send(beats(1, 50_000, 750))
    devices["strap"].post([pulse(1, 50_000, 123), pulse(2, 54_000, 123) | {"heart_rate_bpm": None}])
    samples = (500 * np.sin(np.arange(256) / 5)).round().astype(int).tolist()
    window = {"type": "samples", "boot": 1, "seq": 1, "t_ms": 55_000, "window": 1}
    devices["wave"].send(window | {"samples": samples})


def open_alert(gateway, patient):
    """Set a limit that any walk is past, and return the alert."""
    limits = {"limits": [{"metric": "forefoot_peak", "above": 1}]}
    gateway.http.patch(f"/v1/patients/{patient}", json=limits).raise_for_status()
    route = f"/v1/alerts?patient={patient}&kind=limit"
    return eventually(lambda: gateway.get(route)["items"])[0]


def every_get(gateway, patients, devices, numbers=(1, 2)):
    """Yield each GET route of the OpenAPI document but the stream, and an address for it.

    A route that takes a period is also asked for the last 100 s. A parameter of its path that is
    not known here is given some numbers.
    """
    now = time.time()
    since, until = (datetime.fromtimestamp(now + s, UTC).isoformat()[:19] for s in (-100, 10))
    known = {"patient": patients, "device": devices, "day": [until[:10]]}
    for route, methods in gateway.get("/openapi.json")["paths"].items():
        if "get" not in methods or route == "/v1/stream":
            continue
        names = re.findall(r"{(\w+)}", route)
        takes = {one["name"] for one in methods["get"].get("parameters", ())}
        queries = ["", *[f"?since={since}Z&until={until}Z"] * ("since" in takes)]
        for *values, query in product(*(known.get(name, numbers) for name in names), queries):
            yield route, route.format(**dict(zip(names, values, strict=True))) + query


def stream_so_far(gateway, headers, after):
    """Return the text of the stream from a cursor on, which must have something to show."""
    with gateway.http.stream("GET", f"/v1/stream?after={after}", headers=headers) as response:
        pieces = response.iter_text()
        return next(pieces) + next(pieces)
