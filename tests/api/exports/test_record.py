import json
from base64 import b64decode

from tests.shoes import HttpShoe, admit, register, stance


def test_a_record_is_whole_and_holds_nothing_of_the_next_wearer(gateway):
    patient, following = admit(gateway), admit(gateway)
    shoe = HttpShoe(gateway, register(gateway, patient=patient))
    plan = shoe.calibrate()
    sent = [*(stance(seq) for seq in range(1, 6)), stance(6, plan)]
    shoe.post([sent[-1], {"type": "status", "boot": 1, "now_ms": 8000, "worn_s": 5}])
    gateway.http.patch(f"/v1/devices/{shoe.id}", json={"patient": following}).raise_for_status()
    shoe.post([stance(7, t_ms=8000)])  # It ends after the handover.
    record = gateway.get(f"/v1/patients/{patient}/export")
    assert [json.loads(b64decode(packet["payload"])) for packet in record["packets"]] == sent
    assert record["strides"] == gateway.items(shoe.id, "strides")[:6]
    assert record["plans"][0]["schedule"] == plan["schedule"]
    for part in ("devices", "assignments", "walks", "days", "wear", "scales", "models", "commands"):
        assert record[part], part
    assert following not in json.dumps(record)
    assert len(gateway.get(f"/v1/patients/{following}/export")["strides"]) == 1
