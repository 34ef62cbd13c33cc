"""Addresses, and the MQTT topics that carry frames to them."""

# A node's address is the lowest number among its buses. A device, which is a board or an emulated
# one, has an address of its own, whether or not it has been given a node to be.
FIRST_DEVICE = 0x20000000
EVERYONE = 0x3FFFFFFE
HOST = 0x3FFFFFFF


def inbox(testbed: str, address: int) -> str:
    return "gridflock/%s/to/%d" % (testbed, address)
