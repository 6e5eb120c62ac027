import subprocess
from contextlib import closing

import pytest

from gateway.config import load_config
from gateway.transports.address import BrokerAddress
from pipelines.errors import InputError
from rigs.daemon import Daemon, Mosquitto, eventually
from rigs.in_process import InProcessGateway
from tests.certificates import certify
from tests.shoes import MqttShoe, register, stance


def health(gateway):
    return gateway.get("/health")["status"]


def test_the_gateway_waits_for_its_broker_and_comes_back_after_it(needs_mosquitto, tmp_path):
    broker = Mosquitto(tmp_path)
    with Daemon(tmp_path, "--broker-url", f"mqtt://127.0.0.1:{broker.port}") as gateway:
        device = register(gateway)
        for seq in (1, 2):
            eventually(lambda: health(gateway) == "degraded")
            with broker, closing(MqttShoe(gateway, device)) as shoe:
                eventually(lambda: health(gateway) == "ok")
                shoe.send(stance(seq))
                assert shoe.expect(type="ack")["seq"] == seq
    assert gateway.log.read_text().count("Connected to") == 2


def test_the_gateway_signs_in_over_tls_and_keeps_its_password_to_itself(needs_mosquitto, tmp_path):
    _, certificate, _, key = certify(tmp_path)
    users = tmp_path / "users"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "solebase", "s3cr@t"], check=True)
    settings = (f"certfile {certificate}", f"keyfile {key}", f"password_file {users}")
    with Mosquitto(tmp_path, *settings) as broker:
        flags = ("--broker-url", f"mqtts://solebase:s3cr%40t@127.0.0.1:{broker.port}")
        with Daemon(tmp_path, *flags) as gateway:
            assert "CERTIFICATE_VERIFY_FAILED" in gateway.get("/health")["problems"]["broker"]
        with Daemon(tmp_path, *flags, "--broker-ca", certificate) as gateway:
            eventually(lambda: health(gateway) == "ok")
            assert register(gateway)["broker"] == f"mqtts://127.0.0.1:{broker.port}"
            assert "s3cr" not in gateway.log.read_text()


def test_devices_are_told_the_brokers_public_url(tmp_path):
    with InProcessGateway(tmp_path, SOLEBASE_BROKER_PUBLIC_URL="mqtts://clinic.example") as gateway:
        device = register(gateway)
        own = gateway.http.get("/v1/device", headers={"Authorization": f"Bearer {device['token']}"})
    assert device["broker"] == own.json()["broker"] == "mqtts://clinic.example:8883"


@pytest.mark.parametrize(
    ("url", "cause"),
    [("mqtt://solebase:secret@broker", "no user or password"), ("broker", "mqtt:")],
)
def test_a_public_url_with_a_password_or_no_scheme_is_refused(url, cause):
    with pytest.raises(InputError, match=f"--broker-public-url: .*{cause}"):
        load_config(broker_public_url=url)


@pytest.mark.parametrize("url", ["localhost:1883", "http://localhost", "mqtt://", "mqtt://h:port"])
def test_a_bad_broker_url_is_answered_with_its_form(url):
    with pytest.raises(InputError, match="mqtt://"):
        BrokerAddress.parse(url)


def test_a_url_gives_its_schemes_usual_port():
    assert str(BrokerAddress.parse("mqtts://[::1]")) == "mqtts://[::1]:8883"
