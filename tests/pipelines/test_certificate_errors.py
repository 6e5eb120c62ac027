import ssl
import subprocess

import pytest

from pipelines.certificate_errors import cause_of
from tests.certificates import shake_hands_strictly

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc"


@pytest.mark.parametrize(
    ("of_ca", "of_server", "lack"),
    [
        ("", "subjectAltName=DNS:host", "the CA's certificate has no keyUsage"),
        (
            "-addext keyUsage=keyCertSign",
            "authorityKeyIdentifier=none",
            "the server's certificate has no authorityKeyIdentifier",
        ),
    ],
)
def test_a_certificate_that_python_3_13_refuses_has_its_lack_named(
    tmp_path, of_ca, of_server, lack
):
    (tmp_path / "extensions").write_text(of_server)
    for command in (
        f"req -x509 {KEY} -subj /CN=ca -keyout ca.key -out ca.pem {of_ca}",
        f"req -new {KEY} -subj /CN=host -keyout host.key -out host.csr",
        "x509 -req -in host.csr -CA ca.pem -CAkey ca.key -extfile extensions -out host.pem",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    with pytest.raises(ssl.SSLCertVerificationError) as refused:
        shake_hands_strictly(*(tmp_path / n for n in ("ca.pem", "host.pem", "host.key")), "host")
    assert cause_of(refused.value).startswith(f"{lack}, which Python 3.13")


def test_any_other_failure_keeps_its_own_words():
    assert cause_of(OSError("Connection refused.")) == "Connection refused"
    assert cause_of(TimeoutError()) == "no answer"
