"""A home gateway and a central one on PostgreSQL, as processes, with a network that is cut."""

import socket
import threading
from contextlib import suppress

from rigs.daemon import Daemon, eventually
from tests.shoes import MqttShoe, admit, register, stance


class Cable:
    """Carries TCP to a port on loopback, unless it is cut."""

    def __init__(self, port):
        self._to, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.url, self._open, self.whole = (
            f"http://127.0.0.1:{self._listener.getsockname()[1]}",
            [],
            True,
        )
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._open.append(self._listener)
        self.cut()

    def cut(self):
        self.whole = False
        while self._open:
            with suppress(OSError), self._open.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                self._open += [near, far := socket.create_connection(("127.0.0.1", self._to))]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()
                if not self.whole:
                    self.cut()

    def _carry(self, source, target):
        with suppress(OSError):
            while (data := source.recv(65536)) and self.whole:
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)


def test_a_home_whose_network_is_cut_carries_on_and_the_central_gateway_gets_each_stance_once(
    tmp_path_factory, postgres, migrated
):
    database = "--database-url", postgres.new_database(like=migrated)
    with (
        Daemon(tmp_path_factory.mktemp("central"), *database) as central,
        Cable(central.http_port) as cable,
    ):
        token = central.http.post("/v1/tokens", json={"name": "home-1", "role": "gateway"}).json()
        settings = {"SOLEBASE_UPSTREAM_TOKEN": token["token"]}
        with Daemon(tmp_path_factory.mktemp("home"), "--upstream", cable.url, **settings) as home:
            device = register(home, patient=(patient := admit(home)))
            shoe, route = MqttShoe(home, device), f"/v1/devices/{device['id']}"
            plan = shoe.calibrate()
            eventually(lambda: central.http.get(route).json().get("state") == "sparse")
            sent = central.http.post(f"{route}/commands", json={"type": "full", "strides": 2})
            assert (sent.status_code, sent.json()["state"]) in ((201, "pending"), (202, "waiting"))
            shoe.send({"type": "done", "command": shoe.expect(type="full", strides=2)["command"]})

            cable.cut()
            for seq in range(6, 41):
                shoe.send(stance(seq, plan if seq > 7 else None))
            shoe.expect(type="ack", seq=40)
            shoe.close()
            eventually(lambda: "upstream" in home.get("/health")["problems"])
            assert home.get("/v1/upstream")["backlog"] >= 35
            assert len(central.items(device["id"], "strides")) == 5
            home.stop(kill=True)
            cable.whole = True
            home.start()

            eventually(lambda: len(central.items(device["id"], "strides")) >= 40)
            assert central.items(device["id"], "strides") == home.items(device["id"], "strides")
            assert central.get(f"/v1/patients/{patient}/walks")["items"][0]["steps"] > 0
            (seen,) = central.get("/v1/gateways")["items"]
            assert (seen["devices"], seen["patients"]) == ([device["id"]], [patient])
            assert seen["last_contact"]

            central.http.delete(f"/v1/patients/{patient}").raise_for_status()
            eventually(lambda: home.http.get(f"/v1/patients/{patient}").status_code == 404)
            eventually(lambda: not home.items(device["id"], "strides"))
            assert central.items(device["id"], "strides") == []
            assert "home-1" not in {entry["by"] for entry in central.get("/v1/audit")["items"]}
