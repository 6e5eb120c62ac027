"""Shoes written from docs/reference/shoe-protocol.md alone: dictionaries, over MQTT or HTTP."""

import json
import queue
import secrets
import time
from itertools import islice

import msgspec
import paho.mqtt.client as paho

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker

FIELDS = [field for _, field in islice(Walker(ULTRAFLEX_8).strides("left"), 120)]
SCALE = 0.25
IN_KPA = msgspec.structs.replace(ULTRAFLEX_8, name="eight-in-kpa", unit="kPa")
KPA_LAYOUT = msgspec.to_builtins(IN_KPA)


def stance(seq, plan=None, boot=1, **changes):
    """The walker's stance number `seq`, read in full or under a `plan` message."""
    schedule = plan["schedule"] if plan else [range(8)]
    field = FIELDS[seq % len(FIELDS)]
    samples = [
        round(frame[sensor] / SCALE)
        for index, frame in enumerate(field)
        for sensor in schedule[index % len(schedule)]
    ]
    return {
        "type": "stance",
        "boot": boot,
        "seq": seq,
        "t_ms": 1100 * seq,
        "frames": len(field),
        "plan": plan["plan"] if plan else 0,
        "samples": samples,
    } | changes


def register(gateway, **changes):
    body = {
        "id": f"shoe-{secrets.token_hex(4)}",
        "foot": "left",
        "layout": "ultraflex-8",
        "rate_hz": 100,
        "scale": SCALE,
        "settings": {"k": 1, "calibration_strides": 5},
    }
    response = gateway.http.post("/v1/devices", json=body | changes)
    assert response.status_code == 201, response.text
    return response.json()


def admit(gateway, **changes):
    body = {"id": f"p-{secrets.token_hex(4)}", "name": "Test patient"} | changes
    response = gateway.http.post("/v1/patients", json=body)
    assert response.status_code == 201, response.text
    return body["id"]


def grant(gateway, role, **scope):
    """Return the headers that carry a new named token."""
    body = {"name": f"t-{secrets.token_hex(4)}", "role": role} | scope
    token = gateway.http.post("/v1/tokens", json=body).raise_for_status().json()["token"]
    return {"Authorization": f"Bearer {token}"}


def walked(gateway, patient, feet=("left", "right"), strides=20, ago_s=60, **changes):
    """Give a patient shoes that upload a walk in full, of a minute ago. Return the shoes."""
    shoes, booted_at = [], time.time() - ago_s - 1.1 * strides
    for foot in feet:
        body = {"foot": foot, "patient": patient, "settings": {"calibration_strides": 1000}}
        shoes.append(shoe := HttpShoe(gateway, register(gateway, **body | changes)))
        late_ms = 550 * (foot == "right")
        shoe.send({"type": "status", "boot": 1, "now_ms": round(1000 * (time.time() - booted_at))})
        walk = [stance(seq, t_ms=1100 * seq + late_ms) for seq in range(1, strides + 1)]
        shoe.post(walk).raise_for_status()
    return shoes


class PlainShoe:
    def expect(self, **fields):
        """Return the next down message with these fields, passing over others."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            message = self.hear()
            if message and all(message.get(name) == value for name, value in fields.items()):
                return message
        raise TimeoutError(f"no message with {fields}")

    def calibrate(self):
        """Send five full stances, and take the plan that comes of them."""
        for seq in range(1, 6):
            self.send(stance(seq))
        plan = self.expect(type="plan")
        self.send({"type": "done", "command": plan["command"]})
        return plan


class HttpShoe(PlainShoe):
    def __init__(self, gateway, device):
        self.gateway, self.id, self.token = gateway, device["id"], device["token"]
        self.heard = []

    def post(self, body):
        content = body if isinstance(body, bytes) else json.dumps(body)
        headers = {"Authorization": f"Bearer {self.token}"}
        route = f"/v1/devices/{self.id}/packets"
        return self.gateway.http.post(route, content=content, headers=headers)

    def send(self, message, packed=False):
        codec = msgspec.msgpack if packed else msgspec.json
        response = self.post(codec.encode([message])).raise_for_status()
        self.heard += [down | {"packed": packed} for down in codec.decode(response.content)]

    def hear(self):
        if not self.heard:
            time.sleep(0.05)
            self.heard += self.post([]).json()
        return self.heard.pop(0) if self.heard else None

    def close(self):
        pass


class MqttShoe(PlainShoe):
    def __init__(self, gateway, device, client_id="", will=None, clean=True, topic=None, ca=None):
        self.id, self.token = device["id"], device["token"]
        self.heard, self.codes = queue.Queue(), queue.Queue()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, clean_session=clean)
        client.username_pw_set(self.id, device["token"])
        client.reconnect_delay_set(3600, 3600)
        if ca:
            client.tls_set(str(ca))
        if will:
            client.will_set(*will)
        client.on_connect = lambda _client, _data, _flags, code, _props: self.codes.put(code)
        client.on_subscribe = lambda _client, _data, _mid, codes, _props: self.codes.put(codes[0])
        client.on_message = lambda _client, _data, message: self.heard.put(message)
        client.connect("127.0.0.1", gateway.mqtt_port)
        client.loop_start()
        self.client = client
        self.admitted = not self.codes.get(timeout=30).is_failure
        self.subscribed = self.admitted and self.subscribe(topic or f"solebase/v1/{self.id}/down")

    def subscribe(self, topic):
        self.client.subscribe(topic, qos=1)
        return not self.codes.get(timeout=30).is_failure

    def send(self, message, packed=False, topic=None, retain=False):
        codec = msgspec.msgpack if packed else msgspec.json
        payload = message if isinstance(message, bytes) else codec.encode(message)
        topic = topic or f"solebase/v1/{self.id}/up"
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def hear(self):
        try:
            message = self.heard.get(timeout=0.2)
        except queue.Empty:
            return None
        assert (message.qos, message.retain) == (1, False)
        packed = not message.payload.startswith(b"{")
        codec = msgspec.msgpack if packed else msgspec.json
        return codec.decode(message.payload) | {"packed": packed}

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
