"""Addresses, and the MQTT topics that carry frames to them."""

# A node's address is the lowest number among its buses. A device, which is a board or an emulated
# one, has an address of its own, whether or not it has been given a node to be.
FIRST_DEVICE = 0x20000000
EVERYONE = 0x3FFFFFFE
HOST = 0x3FFFFFFF

_NAME_CHARACTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"


def is_name(text: str) -> bool:
    """Whether a testbed's or a device's name is safe as one level of a topic and as a file name."""
    return 0 < len(text) <= 40 and all(character in _NAME_CHARACTERS for character in text)


def inbox(testbed: str, address: int) -> str:
    return "gridflock/%s/to/%d" % (testbed, address)


def telemetry(testbed: str, subtopic: str) -> str:
    return "gridflock/%s/telemetry/%s" % (testbed, subtopic)
