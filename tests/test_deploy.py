import json
import os
import re
import shutil
import ssl
import subprocess
import tempfile
import tomllib
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from gateway.config import Config, load_config
from gateway.maintenance.mosquitto import write_files
from gateway.store.postgres import parse_url
from gateway.tokens import verifier_of
from gateway.transports.address import BrokerAddress
from rigs.daemon import MOSQUITTO, SOLEBASE, TOKEN, Daemon, eventually
from rigs.ports import reserve_port
from tests.certificates import certify
from tests.docs.examples import Manual, commands_of
from tests.shoes import MqttShoe

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"


@pytest.fixture
def analyze(tmp_path):
    """Runs systemd-analyze on copies of the units, which name the program where it is here."""
    if not (program := shutil.which("systemd-analyze")):
        pytest.skip("needs systemd-analyze: apt-get install systemd")
    for unit in *DEPLOY.rglob("*.service"), *DEPLOY.rglob("*.path"):
        text = unit.read_text().replace("/opt/solebase/bin/solebase", SOLEBASE)
        (tmp_path / unit.name).write_text(text)
    return lambda *words: subprocess.run(
        [program, *words], cwd=tmp_path, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    "unit", ["solebase.service", "solebase-mosquitto.service", "solebase-mosquitto.path"]
)
def test_systemd_has_nothing_to_say_about_a_unit_until_it_is_misspelt(analyze, tmp_path, unit):
    found = analyze("verify", f"./{unit}")
    assert (found.returncode, "solebase" in found.stderr) == (0, False), found.stderr
    (tmp_path / unit).write_text((tmp_path / unit).read_text().replace("Description", "Descr"))
    assert unit in analyze("verify", f"./{unit}").stderr


def test_the_service_is_exposed_by_at_most_two_in_ten(analyze):
    found = analyze("security", "--offline=true", "--threshold=20", "./solebase.service")
    assert found.returncode == 0, found.stdout + found.stderr


def test_the_service_waits_for_nothing_that_needs_the_internet():
    lines = re.findall(
        r"(?m)^(?:After|Wants|Requires)=(.*)", (DEPLOY / "solebase.service").read_text()
    )
    awaited = set(" ".join(lines).split())
    assert "network.target" in awaited
    assert not awaited & {"time-sync.target", "network-online.target"}


def test_the_settings_file_shows_every_setting_and_each_example_is_valid(tmp_path):
    shipped = DEPLOY / "solebase.env"
    assert load_config(shipped).model_fields_set == {"data_dir"}
    (every := tmp_path / "every.env").write_text(shipped.read_text().replace("\n#SOLE", "\nSOLE"))
    assert load_config(every).model_fields_set | {"admin_token"} == set(Config.model_fields)


def test_every_metric_and_label_that_a_rule_reads_is_served(tmp_path):
    with Daemon(tmp_path, *certify(tmp_path)) as gateway:
        gateway.get("/health")
        families = text_string_to_metric_families(gateway.http.get("/metrics").text)
    served = {one.name: set(one.labels) for family in families for one in family.samples}
    rules = (DEPLOY / "prometheus-rules.yaml").read_text()
    read = re.findall(r"\b((?:solebase|process)_\w+)(?:\{(\w+))?", rules)
    assert len(read) >= rules.count("- alert:") - 1
    assert [(name, label) for name, label in read if name not in served] == []
    assert all(label in {"", "job", *served[name]} for name, label in read)


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    needed |= {*project["project"]["license-files"]}
    needed |= {*project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]}
    copied = re.findall(r"^COPY (?!--)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    admitted = re.findall(r"!(\S+)", (DEPLOY / "Dockerfile.dockerignore").read_text())
    assert set(" ".join(copied).split()) == set(admitted) == needed


def composed(file, **given):
    """Return a Compose file's services, with its variables filled in as Compose would."""

    def fill(found):
        name, operator, default = found.groups()
        return given[name] if operator == "?" else given.get(name, default)

    text = re.sub(r"\$\{(\w+):([?-])([^}]*)\}", fill, (DEPLOY / file).read_text())
    return yaml.safe_load(text)["services"]


SECRETS = {"SOLEBASE_ADMIN_TOKEN": "a", "DATABASE_PASSWORD": "b", "BROKER_PASSWORD": "c"}
PUBLIC = {"PUBLIC_HOST": "clinic.example", "BROKER_CERTS": "/certs"}


@pytest.mark.parametrize("key", [None, "k" * 64])
@pytest.mark.parametrize(
    ("file", "service"), [("compose.yaml", "gateway"), ("fleet.compose.yaml", "worker")]
)
def test_a_container_gets_valid_settings_and_the_watermark_key(monkeypatch, file, service, key):
    given = SECRETS | ({"SOLEBASE_WATERMARK_KEY": key} if key else {})
    for name, value in composed(file, **given)[service]["environment"].items():
        assert name.removeprefix("SOLEBASE_").lower() in Config.model_fields
        monkeypatch.setenv(name, value or "")
    marking = load_config().watermark_key
    assert (marking and marking.get_secret_value()) == key


def test_the_clusters_services_find_each_other_and_their_files():
    services = composed("fleet.compose.yaml", **SECRETS)
    settings, stored = services["worker"]["environment"], services["database"]["environment"]
    url = parse_url(settings["SOLEBASE_DATABASE_URL"])
    assert (url.host, url.username, url.password) == ("database", *stored.values())
    assert BrokerAddress.parse(settings["SOLEBASE_BROKER_URL"], None).host in services
    assert "dynamic a worker 8080" in (DEPLOY / "fleet" / "Caddyfile").read_text()
    both = *services.values(), *composed("fleet.public.compose.yaml", **PUBLIC).values()
    mounts = [mount.split(":")[0] for one in both for mount in one.get("volumes", ())]
    assert {DEPLOY / m for m in mounts if m.startswith(".")} == set((DEPLOY / "fleet").iterdir())
    assert all(
        p.startswith("127.0.0.1:") for one in services.values() for p in one.get("ports", ())
    )
    assert '".[postgres]"' in (DEPLOY / "Dockerfile").read_text()


def test_devices_are_told_a_port_that_compose_publishes_and_only_the_proxy_is_trusted():
    private, public = (
        composed("fleet.compose.yaml", **SECRETS),
        composed("fleet.public.compose.yaml", **PUBLIC),
    )
    [single] = composed("compose.yaml", **SECRETS).values()
    pairs = [(single, single), *((one["worker"], one["broker"]) for one in (private, public))]
    for gateway, broker in pairs:
        told = BrokerAddress.parse(gateway["environment"]["SOLEBASE_BROKER_PUBLIC_URL"])
        assert told.host not in private
        assert str(told.port) in [port.split(":")[-2] for port in broker["ports"]]
    trusted = private["worker"]["environment"]["SOLEBASE_TRUSTED_PROXIES"]
    assert trusted == private["proxy"]["networks"]["default"]["ipv4_address"]


@pytest.fixture
def caddy(tmp_path):
    """Returns a command of Caddy's, with an environment that keeps its files in `tmp_path`."""
    if not (program := shutil.which("caddy")):
        pytest.skip("needs Caddy: apt-get install caddy")
    return lambda *words, **variables: {
        "args": [program, *words],
        "env": {"HOME": str(tmp_path), **variables},
    }


@pytest.mark.parametrize("file", ["fleet.compose.yaml", "fleet.public.compose.yaml"])
def test_compose_publishes_the_port_that_caddy_listens_on_and_keeps_its_certificates(caddy, file):
    proxy = composed(file, **SECRETS, **PUBLIC)["proxy"]
    adapt = caddy(
        "adapt", "--config", DEPLOY / "fleet" / "Caddyfile", **proxy.get("environment", {})
    )
    adapted = json.loads(subprocess.run(**adapt, check=True, capture_output=True).stdout)
    [[listening]] = [one["listen"] for one in adapted["apps"]["http"]["servers"].values()]
    assert any(port.endswith(listening) for port in proxy["ports"])
    assert "certificates:/data" in composed("fleet.compose.yaml", **SECRETS)["proxy"]["volumes"]


def test_behind_caddy_the_audit_log_has_the_clients_address_and_redirects_keep_tls(
    request, caddy, tmp_path
):
    _, certificate, _, key = certify(tmp_path)
    port = reserve_port(request)
    with Daemon(tmp_path, SOLEBASE_TRUSTED_PROXIES="127.0.0.1") as gateway:
        text = (DEPLOY / "fleet" / "Caddyfile").read_text()
        text = re.sub(r"dynamic a .*?\}", f"to 127.0.0.1:{gateway.http_port}", text, flags=re.S)
        text = text.replace("admin off", "admin off\nauto_https off")
        text = text.replace(
            "reverse_proxy", f"bind 127.0.0.1\ntls {certificate} {key}\nreverse_proxy"
        )
        (file := tmp_path / "Caddyfile").write_text(text)
        trusting = ssl.create_default_context(cafile=certificate)
        client = httpx.Client(
            base_url=(url := f"https://localhost:{port}"),
            headers={"Authorization": f"Bearer {TOKEN}", "X-Forwarded-For": "192.0.2.1"},
            transport=httpx.HTTPTransport(trusting, local_address="127.0.0.7", retries=8),
        )
        with subprocess.Popen(**caddy("run", "--config", file, SITE=url)) as proxy, client:
            try:
                client.post("/v1/patients", json={"id": "p-1", "name": "A"}).raise_for_status()
                assert client.get("/v1/patients/").headers["Location"] == f"{url}/v1/patients"
            finally:
                proxy.kill()
        entries = eventually(lambda: gateway.get("/v1/audit")["items"])
    assert entries[0]["address"] == "127.0.0.7"


def test_the_manuals_recipe_restarts_mosquitto_once_it_has_its_files():
    """Mosquitto opens no new listener on a reload, which is all that the units do."""
    recipe = Manual("docs/operations/*.md").find("operating.md", "solebase-mosquitto.path").code
    assert commands_of(recipe)[-1] == "systemctl restart mosquitto"


@pytest.fixture
def cluster_broker(request, tmp_path, needs_mosquitto):
    """Runs the cluster's broker script and public configuration, and yields the two ports."""
    port, tls_port = reserve_port(request), reserve_port(request)
    with tempfile.TemporaryDirectory() as copies:
        Path(copies).chmod(0o755)  # Mosquitto reads them again after it has dropped root.
        text = (DEPLOY / "fleet" / "mosquitto.conf").read_text().replace("/mosquitto/data", copies)
        (tmp_path / "mosquitto.conf").write_text(text.replace(" 1883", f" {port} 127.0.0.1"))
        _, certificate, _, key = certify(Path(copies))
        text = (DEPLOY / "fleet" / "mosquitto-public.conf").read_text()
        for shipped, here in {
            "/mosquitto/config": str(tmp_path),
            " 8883": f" {tls_port} 127.0.0.1",
            "/mosquitto/certs/fullchain.pem": certificate,
            "/mosquitto/certs/privkey.pem": key,
        }.items():
            text = text.replace(shipped, here)
        (config := tmp_path / "public").write_text(text)
        command = ["sh", DEPLOY / "fleet" / "broker.sh", tmp_path / "written", copies, config]
        path = os.pathsep.join([os.environ["PATH"], str(Path(MOSQUITTO).parent)])
        with subprocess.Popen(command, env={"PATH": path}) as script:
            yield SimpleNamespace(mqtt_port=port, tls_port=tls_port, certificate=certificate)
            script.terminate()


def test_the_clusters_broker_follows_the_workers_password_file(cluster_broker, tmp_path):
    def admits(token):
        device = {"id": "shoe", "token": token}
        with (
            suppress(ConnectionRefusedError),
            closing(MqttShoe(cluster_broker, device)) as shoe,
        ):
            return shoe.admitted

    gateway = BrokerAddress.parse("mqtt://solebase:c@127.0.0.1", None)
    for token, other in ("old", "new"), ("new", "old"):
        write_files(tmp_path / "written", gateway, {"shoe": verifier_of(token)})
        eventually(lambda token=token: admits(token), 30)
        assert admits(other) is False
    publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(cluster_broker.tls_port), "-n"]
    publish += ["--cafile", cluster_broker.certificate, "-t", "solebase/v1/shoe/up"]
    assert subprocess.run([*publish, "-u", "shoe", "-P", "new"]).returncode == 0
    assert subprocess.run(publish).returncode != 0
