"""A scenario's events, and the dashboard's: checked, queued, and carried out when they are due."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from gridflock.cluster.cluster import Cluster
from gridflock.cluster.layout import Layout
from gridflock.model.errors import InputError
from gridflock.model.events import misfit, misnamed
from gridflock.model.loaded import LoadedScenario
from gridflock.model.problems import Problems
from gridflock.model.scenario import Event, Scenario
from gridflock.plants.port import PlantPort

_MAX_QUEUED = 200


class EventQueue:
    """It raises one InputError for all the events that this grid, plant and nodes cannot do."""

    def __init__(self, loaded: LoadedScenario, layout: Layout, plant: PlantPort) -> None:
        self._layout, self._plant, self._choices = layout, plant, loaded.method_choices
        self._scenario = loaded.scenario
        self._check(*loaded.scenario.event)
        self._planned = deque(sorted(loaded.scenario.event, key=lambda event: event.at_s))
        self._submitted: deque[Event] = deque()

    def submit(self, event: Event) -> None:
        self._check(event)
        if len(self._submitted) >= _MAX_QUEUED:
            raise InputError("too many events are waiting for the next scan")
        self._submitted.append(event)

    def carry_out(self, t_s: float, cluster: Cluster) -> list[Event]:
        """Those that are due."""
        due = []
        while self._planned and self._planned[0].at_s <= t_s:
            due.append(self._planned.popleft())
        while self._submitted:
            due.append(self._submitted.popleft().model_copy(update={"at_s": t_s}))
        for event in due:
            if event.do == "reset":
                if not self._plant.refusal(event):  # no event has changed a plant that takes none
                    self._plant.act(event)
                    cluster.resets += 1
                _reset_nodes(self._scenario, cluster)
            elif event.acts_on_plant:
                self._plant.act(event)
            else:
                _act_on_nodes(event, cluster)
        return due

    def _check(self, *events: Event) -> None:
        problems = Problems("the scenario")
        for event in events:
            if cause := next(filter(None, self._causes(event)), None):
                problems.add(None, f"{event.describe()}: {cause}")
        problems.check()

    def _causes(self, event: Event) -> Iterator[str | None]:
        yield misfit(event, self._layout.grid)
        yield from misnamed(dict(event), self._choices).values()
        if event.acts_on_plant:
            yield self._plant.refusal(event)
        elif event.do.endswith("-link") and len(_nodes(self._layout, event)) < 2:
            yield "one node owns both buses"


def _act_on_nodes(event: Event, cluster: Cluster) -> None:
    nodes, runtime = _nodes(cluster.layout, event), cluster.runtime
    match event.do:
        case "kill-node":
            cluster.hub.roster.unplug(min(nodes))
            return runtime.kill_node(min(nodes))
        case "start-node":
            cluster.hub.roster.plug_in(min(nodes), runtime.now_ms())
            return runtime.start_node(min(nodes))
        case "restart-broker":
            return runtime.restart_broker()
        case "cut-link":
            cluster.cut.add(nodes)
        case "restore-link":
            cluster.cut.discard(nodes)
        case "set-loss":
            cluster.network = cluster.network.model_copy(update={"loss": event.loss})
        case "set-method":
            keys = event.model_dump(exclude={"at_s", "do"}, exclude_none=True)
            cluster.settings = replace(cluster.settings, **keys)
    return cluster.reconfigure()


def _reset_nodes(scenario: Scenario, cluster: Cluster) -> None:
    """Nodes that are at work stay so, since starting a process anew would end it first."""
    roster = cluster.hub.roster
    for node in sorted(cluster.layout.shares.keys() - roster.holders.keys()):
        roster.plug_in(node, cluster.runtime.now_ms())
        cluster.runtime.start_node(node)
    methods = scenario.control.model_dump(include={"estimator", "optimizer", "control"})
    cluster.settings, cluster.network = replace(cluster.settings, **methods), scenario.network
    cluster.cut.clear()
    cluster.reconfigure()


def _nodes(layout: Layout, event: Event) -> frozenset[int]:
    return frozenset(layout.owner[bus] for bus in (event.bus, event.to) if bus is not None)
