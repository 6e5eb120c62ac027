"""The MQTT topics of a device's messages."""

DEVICE_ID = r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,63}$(?!\n)"
"""Valid ids need no escaping in a topic, a user name or a URL."""

EVERY_DEVICE = "+"


def up(device: str) -> str:
    """Return the topic on which a device sends."""
    return f"solebase/v1/{device}/up"


def down(device: str) -> str:
    """Return the topic on which a device listens."""
    return f"solebase/v1/{device}/down"


def device_of(topic: str) -> str:
    return topic.split("/")[2]
