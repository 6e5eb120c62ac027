import subprocess
from contextlib import closing

from gateway.maintenance.mosquitto import ACL, PASSWORDS
from rigs.daemon import SOLEBASE, Daemon, Mosquitto, environment, eventually
from tests.shoes import MqttShoe, register, stance


def test_mosquitto_admits_each_device_to_its_own_topics_until_it_is_retired(
    needs_mosquitto, tmp_path
):
    users, rules = (tmp_path / "data" / "mosquitto" / name for name in (PASSWORDS, ACL))
    broker = Mosquitto(tmp_path, f"password_file {users}", f"acl_file {rules}")
    url = f"mqtt://solebase:secret@127.0.0.1:{broker.port}"
    with Daemon(tmp_path, SOLEBASE_BROKER_URL=url) as gateway:
        misfits = [register(gateway, id=name) for name in ("solebase", "aa:bb")]
        victim, device = register(gateway), register(gateway)
        eventually(lambda: users.exists() and device["id"] in users.read_text())
        with broker, closing(MqttShoe(gateway, device)) as shoe:
            eventually(lambda: gateway.get("/health")["status"] == "ok")
            for false in *misfits, device | {"token": victim["token"]}:
                with closing(MqttShoe(gateway, false)) as refused:
                    assert not refused.admitted
            shoe.send(stance(1), topic=f"solebase/v1/{victim['id']}/up")
            shoe.send(stance(1))
            shoe.expect(type="ack", seq=1)
            assert gateway.items(victim["id"], "strides") == []
            gateway.http.delete(f"/v1/devices/{shoe.id}").raise_for_status()
            eventually(lambda: shoe.id not in users.read_text())
            broker.reload()
            assert eventually(lambda: not shoe.client.is_connected())
    assert victim["token"] not in users.read_text()
    assert gateway.log.read_text().count("aa:bb is left out") == 1

    command = [SOLEBASE, "mosquitto", "--data-dir", tmp_path / "data", "--out", tmp_path / "out"]
    subprocess.run(command, env=environment(SOLEBASE_BROKER_URL=url), check=True)
    assert (tmp_path / "out" / ACL).read_text() == rules.read_text()
