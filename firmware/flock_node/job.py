"""All that a method is given, and the way that it reports."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from flock_node.hints import State
    from flock_node.linalg.sweep import Sweep
    from flock_node.membership.net import Net
    from flock_node.model.area import Area
    from flock_protocol.payloads import Record

OK = "ok"
NOT_CONVERGED = "not converged"
UNOBSERVABLE = "unobservable"
INFEASIBLE = "infeasible"
UNSUPPORTED = "unsupported"


class Job:
    """One node's view of one epoch. Every node of the tree runs the same method at the same time.

    `x` is the state estimate: the last scan's, or a flat start when `cold`. `memory` is the
    methods' own, for warm starts, and lasts as long as the epoch.
    """

    sweep: "Sweep"

    def __init__(self, net: "Net", area: "Area", settings: "dict[str, Any]") -> None:
        self.net = net
        self.area = area
        self.settings = settings
        self.x: State = {}
        self.cold = True
        self.memory: dict[str, Any] = {}
        self.single = False  # some node of the tree computes in single precision
        self.whole = True  # no closed line leads beyond the tree's reach
        self.direct = True  # every line's far node is one of `net.peers`, or this node
        self.has_slack = True
        self.wards: list[int] = []  # the missing nodes that this one stands in for
        self.lasting_alarms: list[str] = []
        self.records: list[Record] = []

    def record(
        self, name: str, ints: "Sequence[int]" = (), floats: "Sequence[float]" = (), text: str = ""
    ) -> None:
        """Add to this scan's report to the host."""
        self.records.append((name, text, ints, floats))

    def alarm(self, text: str) -> None:
        """Tell the user why a method has no result, or what else needs attention."""
        self.record("alarm", text=text)

    def trace(self, name: str, iteration: int, value: float) -> None:
        """Keep a figure of one iteration for the plots, if they were asked for."""
        if self._is_traced(iteration):
            self.record("trace", (iteration,), (value,), name)

    def trace_state(self, iteration: int, x: "State") -> None:
        """Keep one iteration's state and the rounds so far, to measure convergence afterwards."""
        if self._is_traced(iteration):
            own = [x[column] for bus in self.area.buses for column in bus.columns[:2]]
            self.record("iterate", (iteration, self.net.depth), own)

    def _is_traced(self, iteration: int) -> bool:
        """Late iterations are thinned out, so that the report fits a frame."""
        every = 1 if iteration <= 200 else 10 if iteration <= 2000 else 200
        return bool(self.settings.get("trace")) and not iteration % every


def load_method(package: str, name: str) -> "Any":
    """Import a method only when it is chosen, so that the others take no heap."""
    return __import__("flock_node.%s.%s" % (package, name), None, None, ("*",))
