"""Standard chest straps. They do not speak Solebase's protocol, so the gateway translates.

session.py subscribes to heart rate, batcher.py turns notifications into `pulse` messages,
backlog.py keeps those until their `ack`, and registry.py passes them on under the device's id.
"""
