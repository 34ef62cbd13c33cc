"""All that a method is given, and the way that it reports."""

from flock_protocol import const
from flock_protocol.layouts import report_record

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.dispatch.cost.search import CostSearch
    from flock_node.dispatch.ramp import Ramp
    from flock_node.dispatch.resting import RestingRamp
    from flock_node.dispatch.sweep import Search
    from flock_node.droop.pick_up import PickUp
    from flock_node.estimation.clocks import Clocks
    from flock_node.estimation.fit import Fit
    from flock_node.hints import State
    from flock_node.linalg.sweep import Sweep
    from flock_node.membership.net import Net
    from flock_node.model.area import Area
    from flock_protocol.config import Config
    from flock_protocol.payloads import Record

OK = "ok"
NOT_CONVERGED = "not converged"
UNOBSERVABLE = "unobservable"
INFEASIBLE = "infeasible"
UNSUPPORTED = "unsupported"


class Checks:
    """What the checks on the estimate carry from one sweep or scan to the next."""

    def __init__(self) -> None:
        self.fit: Fit | None = None  # the last sweep's, until it has been judged
        self.own_state: State | None = None  # a method's, while `x` is the tested one
        self.age = 0  # the estimates judged in this epoch
        self.slots: list[int] | None = None  # of the meters that the last sweep used
        self.observable = False  # those meters are known to be enough
        self.true_scans: dict[int, int] = {}  # by slot: how long an accused meter has read true
        self.failed = False  # this scan's estimate failed its test, and no culprit could go
        self.widened = False  # this scan has doubted the forecasts
        self.spared = False  # this scan's culprit has to stay
        self.scatter = 1.0  # the share of their stated deviations that the meters may have
        self.misfit = 1.0  # the last estimate's J for each degree of freedom
        self.decrements = 1.0, 1e9  # of the first two sweeps, when a warm estimate last took both


class Job:
    """One node's view of one epoch. Every node of the tree runs the same method at the same time.

    `x` is the state estimate: the last scan's, or a flat start when `cold`. `memory` is the
    methods' own, for warm starts, and lasts as long as the epoch. A study solves one operating
    point, where a run follows the plant from scan to scan. A run `is_guarded` unless it has older
    nodes: it doubts its forecasts, backs off from its limits and relieves those that it must break.
    """

    sweep: "Sweep"
    cost_search: "CostSearch | None"  # once a dispatch for cost has run
    clocks: "Clocks | None" = None  # in a tree with angle meters

    def __init__(self, net: "Net", area: "Area", config: "Config") -> None:
        self.net = net
        self.area = area
        self.settings = settings = dict(config.settings)  # a copy, since methods can write to it
        self.params: dict[str, Any] = dict(settings.get("params", ()))
        self.is_study = config.is_study
        self.sequence: int = settings.get("sequence", 1)  # of messages, which every node knows
        self.is_guarded = self.sequence > 1 and not self.is_study
        self.x: State = {}
        self.cold = True
        self.memory: dict[str, Any] = {}
        self.single = False  # some node of the tree computes in single precision
        self.whole = True  # no closed line leads beyond the tree's reach
        self.direct = True  # every line's far node is one of `net.peers`, or this node
        self.has_slack = True
        self.has_further_slack = False
        self.has_shift = False  # some phase shift is too large for a flat start
        self.checks = Checks()
        self.search: Search | None = None  # the sweep dispatch's last optimum
        self.relief: Search | None = None  # the last one, while no feasible dispatch is near
        self.relieved = False  # this scan's targets break the limits least
        self.ramp: Ramp | None = None
        self.resting: RestingRamp | None = None  # the same, if a steady scan may skip the dispatch
        self.is_in_step = False  # the next scan follows this one, and the root need not name it
        self.backed_up: tuple[list[float], list[float]] | None = None  # injections and voltages
        self.adopted: list[int] = []  # the missing nodes that this one stands in for
        self.pick_up: PickUp | None = None  # demand that the estimate cannot see, under droop
        self.lasting_alarms: list[str] = []
        self.records: list[Record] = []

    @property
    def time_s(self) -> float:
        """Of this scan's readings, since the run's first."""
        return (self.net.scan - 1) * self.net._member.config.scan_ms / 1000

    def record(self, name: str, **fields: "Any") -> None:
        """Add to this scan's report to the host. flock_protocol.layouts.REPORT has the fields."""
        self.records.append(report_record(name, fields))

    def record_traffic(self) -> None:
        """What has passed since the last record that counts any."""
        if self.net.depth or self.net.messages:
            self.record("traffic", **self.net.take_traffic())

    def alarm(self, text: str) -> None:
        """Tell the user why a method has no result, or what else needs attention."""
        self.record("alarm", text=text)

    def trace(self, name: str, iteration: int, value: "float | State") -> None:
        """Keep a figure of one iteration for the plots, if they were asked for."""
        if self.settings.get("trace"):
            from flock_node.traces import keep

            keep(self, name, iteration, value)

    def trace_state(self, iteration: int, x: "State") -> None:
        """Keep one iteration's state and the rounds so far, to measure convergence afterwards."""
        self.trace("", iteration, x)


def load_method(package: str, name: str) -> "Any":
    """Import a method only when it is chosen, so that the others take no heap."""
    if name.startswith("user_"):
        from flock_node.coaching import CoachedMethod

        return CoachedMethod(package, name)
    return __import__("flock_node.%s.%s" % (package, name), None, None, ("*",))
