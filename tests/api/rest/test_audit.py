from rigs.daemon import Daemon
from tests.shoes import admit, grant, walked


def test_who_read_and_changed_a_patient_is_kept_through_an_erasure_and_a_crash(tmp_path):
    with Daemon(tmp_path) as gateway:
        patient, other = admit(gateway, name="Canary Name"), admit(gateway)
        (shoe,) = walked(gateway, patient, ["left"])
        nurse = grant(gateway, "clinician", name="nurse", patients=[patient, admit(gateway)])
        own, strides = f"/v1/patients/{patient}", f"/v1/devices/{shoe.id}/strides"
        for route in own, own, f"{strides}/1", f"{strides}/2", f"/v1/patients/{other}":
            gateway.http.get(route, headers=nurse)
        gateway.http.patch(own, json={"silent_hours": 2}, headers=nurse)
        gateway.http.get(own, headers={"Authorization": f"Bearer {shoe.token}"})
        gateway.http.delete(own)
        gateway.http.get(f"{own}/export", headers=nurse)
        gateway.stop(kill=True)
        gateway.start()
        log = gateway.get(f"/v1/audit?patient={patient}")["items"]
        assert [(one["by"], one["method"], one["path"], one["status"]) for one in log] == [
            ("admin", "POST", "/v1/patients", 201),
            ("admin", "POST", "/v1/devices", 201),
            ("nurse", "GET", own, 200),
            ("nurse", "GET", f"{strides}/1", 200),
            ("nurse", "PATCH", own, 200),
            (shoe.id, "GET", own, 403),
            ("admin", "DELETE", own, 204),
            ("nurse", "GET", f"{own}/export", 404),
        ]
        assert (log[2]["role"], log[2]["address"]) == ("clinician", "127.0.0.1")
        (refused,) = gateway.get(f"/v1/audit?patient={other}&by=nurse")["items"]
        assert refused["status"] == 404
        assert "Canary" not in gateway.http.get("/v1/audit").text
