"""Transports move bytes between devices and the gateway. They do not decode or store stances.

- broker.py is the embedded broker, which hands each device's messages to the gateway. It gives each
  socket a broker_connection.py, and each admitted device a broker_session.py. Start there.
- mqtt.py is the client of an outside broker, over one mqtt_connection.py at a time.
  flood_throttle.py protects the other devices there from one that floods.
- mqtt_packets.py reads and writes the packets of both.
- ble/ connects over Bluetooth LE, and ble_status.py keeps each link's status.
- address.py, tls.py, connection_limiter.py and client_problems.py serve both the broker and REST.

The third transport, the HTTP relay, is a REST route: `POST /v1/devices/{id}/packets`.
"""
