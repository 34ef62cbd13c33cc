"""A member whose readings also tell of available power, prices and charge."""

from flock_node.member import Member
from flock_node.resources.field import ResourceField
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.node import Node
    from flock_protocol.config import Config


def start(node: "Node", config: "Config") -> Member:
    member = Member(node, config)
    member.fields[0] = member.host_field = ResourceField(member)
    return member
