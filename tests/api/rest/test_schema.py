"""Requests that Schemathesis makes up from the OpenAPI document, valid and not."""

import subprocess
import sys
from pathlib import Path

from rigs.daemon import TOKEN, Daemon
from tests.shoes import admit, walked

CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance,ignored_auth"
LEFT_OUT = {
    "add_webhook": "The gateway would post to whatever address was made up.",
    "stream_changes": "It never ends.",
    "erase_patient": "The other routes need the patient.",
    "retire_device": "And the device.",
    "renew_token": "And its token.",
}
SETTINGS = """
[parameters]
"path.patient" = "{patient}"
"path.device" = "{device}"

[[operations]]
include-tag = "Relay"
headers = {{ Authorization = "Bearer {device_token}" }}

[[operations]]
exclude-tag = "Relay"
headers = {{ Authorization = "Bearer {token}" }}
"""


def test_no_request_makes_the_gateway_fail_or_answer_off_its_schema(tmp_path):
    with Daemon(tmp_path) as gateway:
        patient = admit(gateway, limits=[{"metric": "stance_s", "above": 0.1}])
        shoe, _ = walked(gateway, patient)
        names = {"patient": patient, "device": shoe.id, "device_token": shoe.token, "token": TOKEN}
        (tmp_path / "schemathesis.toml").write_text(SETTINGS.format(**names))
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{gateway.url}/openapi.json",
        ]
        command += ["--checks", CHECKS, "--phases", "examples,fuzzing", "--max-examples", "15"]
        command += [
            "--seed",
            "1",
            "--generation-database",
            "none",
            "--suppress-health-check",
            "all",
        ]
        command += [f"--exclude-operation-id={name}" for name in LEFT_OUT]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout[-6000:]
        assert len(gateway.get("/v1/audit?limit=1000")["items"]) > 100
        assert gateway.get("/v1/webhooks")["items"] == []
    assert "Traceback" not in gateway.log.read_text()
