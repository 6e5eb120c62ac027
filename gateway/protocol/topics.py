"""Where a device's messages go on an MQTT broker."""

DEVICE_ID = r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,63}$(?!\n)"
"""Ids that mean the same in a topic, a user name and a URL."""

EVERY_DEVICE = "+"


def up(device: str) -> str:
    """Return the topic on which a device sends."""
    return f"solebase/v1/{device}/up"


def down(device: str) -> str:
    """Return the topic on which a device listens."""
    return f"solebase/v1/{device}/down"


def device_of(topic: str) -> str:
    """Return the device to which one of those topics belongs."""
    return topic.split("/")[2]
