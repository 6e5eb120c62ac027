"""The smallest shoe that works: the five messages of docs/reference/shoe-protocol.md, over MQTT.

python shoe.py HOST PORT DEVICE TOKEN STANCES

Register it with the layout ultraflex-8, rate_hz 100 and scale 1. It makes up its readings.
"""

import json
import math
import random
import sys
import time

import paho.mqtt.client as mqtt

host, port, device, token, stances = sys.argv[1:]
SENSORS, ALL = 8, [list(range(8))]

boot, seq = random.getrandbits(32), 0
plan, schedule, last_command, full_left = 0, ALL, 0, 0
unacked = []  # Stances that the gateway has not acknowledged yet.


def send(message):
    client.publish(f"solebase/v1/{device}/up", json.dumps(message), qos=1)


def on_message(_client, _userdata, packet):
    global plan, schedule, last_command, full_left, unacked
    message = json.loads(packet.payload)
    if message["type"] == "ack":
        unacked = [s for s in unacked if s["boot"] != message["boot"] or s["seq"] > message["seq"]]
    elif message["type"] in ("plan", "full"):
        if message["command"] > last_command:
            last_command = message["command"]
            if message["type"] == "plan":
                plan, schedule = message["plan"], message["schedule"]
            else:
                full_left = max(full_left, message["strides"])
        send({"type": "done", "command": message["command"]})


def read(sensor, phase, weight):
    """Stands in for the ADC: a wave of load that rolls from heel to toe."""
    return round(weight * math.exp(-(((phase - 0.2 - 0.6 * sensor / SENSORS) / 0.2) ** 2)))


def take_stance():
    global seq, full_left
    number, epochs = (0, ALL) if full_left else (plan, schedule)
    seq, full_left = seq + 1, max(0, full_left - 1)
    frames, weight = random.randint(62, 70), random.gauss(250, 10)
    samples = [read(s, e / frames, weight) for e in range(frames) for s in epochs[e % len(epochs)]]
    stance = {"type": "stance", "boot": boot, "seq": seq, "t_ms": 1100 * seq, "frames": frames}
    return stance | {"plan": number, "samples": samples}


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.username_pw_set(device, token)
client.on_connect = lambda *_: client.subscribe(f"solebase/v1/{device}/down", qos=1)
client.on_message = on_message
client.connect(host, int(port))

pause_s, sent_at = 5, time.monotonic()
while seq < int(stances) or unacked:
    for _ in range(20):
        if client.loop(0.01) != mqtt.MQTT_ERR_SUCCESS:
            sys.exit("The broker refused or dropped the connection.")
    if not unacked:
        pause_s, sent_at = 5, time.monotonic()
    elif time.monotonic() - sent_at > pause_s:
        pause_s, sent_at = min(60, 2 * pause_s), time.monotonic()
        for stance in unacked:
            send(stance)
    if seq < int(stances):
        unacked.append(take_stance())
        send(unacked[-1])
print(f"{seq} stances acknowledged, the last under plan {plan}")
