import socket
import sys

import pytest

from rigs.daemon import Mosquitto

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reserve a port")


def is_taken(port):
    with socket.socket() as other:
        try:
            other.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False


def test_a_servers_port_is_taken_before_it_starts_and_refuses_connections(tmp_path):
    broker = Mosquitto(tmp_path)
    assert is_taken(broker.port)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", broker.port))


def test_a_server_starts_on_its_reserved_port_again_and_again(needs_mosquitto, tmp_path):
    broker = Mosquitto(tmp_path)
    for _ in range(3):
        with broker:
            socket.create_connection(("127.0.0.1", broker.port)).close()


def test_a_broker_that_cannot_start_says_why_at_once(needs_mosquitto, tmp_path):
    with pytest.raises(RuntimeError, match="no_such_setting"):
        Mosquitto(tmp_path, "no_such_setting 1").start()
