import json
import socket

import numpy as np
import pytest

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.recordings.files import read_recording
from rigs.daemon import TOKEN, Daemon, Mosquitto, eventually


def replayed(gateway, file, *flags):
    result = gateway.replay(file, *flags)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["devices"]


def assert_served_once(gateway, devices, analyzed):
    assert [device["foot"] for device in devices] == ["left", "right"]
    for device in devices:
        truths = [stride for stride in analyzed if stride["foot"] == device["foot"]]
        strides = gateway.items(device["id"], "strides")
        assert device["sent"] == device["acked"] == len(truths)
        assert [stride["seq"] for stride in strides] == list(range(1, len(truths) + 1))
        assert [s["start_s"] for s in strides] == pytest.approx(
            [t["start_s"] for t in truths], abs=1e-3
        )
        assert sum(stride["source"] == "sparse" for stride in strides) == device["sparse"] > 0
        for name in ("mean_peak", "heel_to_toe_s", "forefoot_pti"):
            assert strides[0]["metrics"][name] == pytest.approx(truths[0]["metrics"][name])


@pytest.mark.parametrize("transport", ["mqtt", "http"])
def test_a_real_walk_goes_round_the_loop_and_reads_as_evaluate_reads_it(
    cli, gateway, data, transport
):
    path = data / "gaitpdb" / "GaCo01_01.txt"
    devices = replayed(gateway, path, "--transport", transport)
    assert_served_once(gateway, devices, json.loads(cli("analyze", path, "--json")[1])["strides"])
    offline = json.loads(cli("evaluate", path, "--foot", "left", "--train", 20, "--json")[1])
    pairs = zip(gateway.items(devices[0]["id"], "strides")[20:], offline["strides"], strict=True)
    audited, compared = False, []
    for live, scored in pairs:
        audited |= live["source"] == "full"
        served, expected = live["metrics"]["mean_peak"], scored["metrics"]["mean_peak"]
        if live["source"] != "sparse":
            continue
        compared.append(audited)
        if (
            audited
        ):  # Only the gateway has validation strides, by which it corrects what follows a little.
            margin = expected["high"] - expected["value"]
            assert served["value"] == pytest.approx(expected["value"], abs=0.3 * margin)
        else:
            assert served == pytest.approx(expected, rel=1e-4)
    assert (len(compared) > 40, compared.count(False) >= 5) == (True, True)


@pytest.mark.parametrize(
    ("walk", "transport"),
    [("walk_100hz", "mqtt"), ("walk_50hz_long", "http"), ("walk_50hz_orthotic", "mqtt")],
)
def test_the_pedar_walks_go_round_the_loop(cli, gateway, data, walk, transport):
    path = data / "pedar" / f"{walk}.asc"
    devices = replayed(gateway, path, "--transport", transport, "--calibration-strides", "5")
    assert_served_once(gateway, devices, json.loads(cli("analyze", path, "--json")[1])["strides"])


def test_it_works_through_mosquitto_in_messagepack(cli, needs_mosquitto, walk_csv, tmp_path):
    analyzed = json.loads(cli("analyze", walk_csv, "--layout", "ultraflex-8", "--json")[1])
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, "--broker-url", f"mqtt://127.0.0.1:{broker.port}") as gateway,
    ):
        devices = replayed(gateway, walk_csv, "--layout", "ultraflex-8", "--encoding", "msgpack")
        assert_served_once(gateway, devices, analyzed["strides"])


def test_a_shoe_that_reboots_and_overflows_loses_only_what_it_dropped(gateway, walk_csv):
    flags = "--layout ultraflex-8 --foot left --calibration-strides 5 --buffer 4 --reboot 30"
    (device,) = replayed(gateway, walk_csv, *flags.split(), "--offline", "10-20")
    strides, (gap,) = (
        gateway.items(device["id"], "strides"),
        gateway.items(device["id"], "events", kind="gap"),
    )
    assert (device["sent"], len(strides)) == (40, device["acked"])
    assert (gap["kind"], gap["count"]) == ("gap", device["dropped"]) == ("gap", 40 - len(strides))
    assert len({stride["boot"] for stride in strides}) == 2
    assert sum(stride["metrics"]["stride_s"] is None for stride in strides) == 3


def test_a_wrong_token_and_an_absent_gateway_each_get_one_line(cli, gateway, walk_csv):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        absent = f"http://127.0.0.1:{unused.getsockname()[1]}"
        for url, token, cause in ((gateway.url, "guess", "not valid"), (absent, TOKEN, "reach")):
            flags = ("--layout", "ultraflex-8", "--gateway", url, "--token", token)
            status, _, errors = cli("replay", walk_csv, *flags)
            assert (status, len(errors.splitlines()), cause in errors) == (2, 1, True)


def test_a_sensor_that_reads_half_is_worked_around_once_a_person_says_so_and_remembered(
    tmp_path, walk_csv
):
    flags = "--layout ultraflex-8 --foot left --calibration-strides 12 --fault gain:3:0.5@20"
    with Daemon(tmp_path) as gateway:
        (device,) = replayed(gateway, walk_csv, *flags.split())
        route = f"/v1/devices/{device['id']}"
        (change,) = gateway.items(device["id"], "events", kind="load_changed")
        assert (change["sensors"], gateway.get(route)["faults"]) == ([3], [])
        gateway.http.post(f"{route}/sensors/3/verdict", json={"cause": "sensor"}).raise_for_status()
        gateway.stop(kill=True)
        gateway.start()
        eventually(lambda: not gateway.get(route)["amending"])
        (fault,) = gateway.items(device["id"], "events", kind="sensor_fault")
        assert (fault["sensor"], fault["fault"]) == (3, "gain")
        assert gateway.get(route)["faults"] == [
            {"sensor": 3, "fault": "gain", "gain": pytest.approx(0.5, abs=0.08), "declared": True}
        ]
        strides = gateway.items(device["id"], "strides")
        assert len(strides) == 40
        assert [s["ignored"] for s in strides if s["start_s"] > 20] == [[3]] * sum(
            s["start_s"] > 20 for s in strides
        )
        looked = next(s for s in strides if s["seq"] == change["seq"])
        field = gateway.get(f"{route}/strides/{looked['id']}/field")
        assert field["measured"][0] == [0, 1, 2, 4, 5, 6, 7]
        truth = read_recording(walk_csv, ULTRAFLEX_8).stances("left")[change["seq"] - 1].field
        assert np.max(field["values"], axis=0)[3] == pytest.approx(truth[:, 3].max(), rel=0.2)


@pytest.fixture
def own_gateway(tmp_path):
    """For a test whose congestion must not thin the plans of others."""
    with Daemon(tmp_path) as daemon:
        yield daemon


def test_a_lossy_narrow_link_loses_no_stride(own_gateway, walk_csv):
    gateway = own_gateway
    flags = "--layout ultraflex-8 --calibration-strides 5 --speed 20 --battery 0.5"
    link = "--link-capacity 900 --link-loss 0.05 --link-delay 0.1"
    for device in replayed(gateway, walk_csv, *flags.split(), *link.split()):
        assert sorted(s["seq"] for s in gateway.items(device["id"], "strides")) == [*range(1, 41)]


def test_a_batterys_charge_is_reported(gateway, walk_csv):
    """On a whole link: a `status` is never resent, and so short a walk has only one."""
    flags = "--layout ultraflex-8 --calibration-strides 5 --battery 0.5"
    for device in replayed(gateway, walk_csv, *flags.split()):
        assert 0.49 < gateway.get(f"/v1/devices/{device['id']}")["battery"]["charge"] <= 0.5
