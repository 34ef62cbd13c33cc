"""Which parts of the firmware a linked build keeps together, and which it loads only to run."""

# What a node imports on demand in a run over TCP with the default methods, and so is worth linking.
RUN_MODULES = (
    "flock_node.links.tcp", "flock_node.estimation.sweep", "flock_node.estimation.bad_data",
    "flock_node.estimation.culprit", "flock_node.dispatch.sweep", "flock_node.dispatch.resting",
    "flock_node.membership.healing",
)  # fmt: skip

# A call from outside reads the overlay from the flash, so none may be made in a steady scan.
# The whole overlay is then on the heap, so those that load in a scan are small.
# Each leaves two names on the heap, and MicroPython's table of names grows by 2 KB at the 300th.
OVERLAYS = {
    # At boot, and when the host gives the node a new area.
    "setup": (
        "flock_protocol.frames:Hmac.__init__",
        "flock_protocol.status:Status.__init__",
        "flock_node.boards.device:Device.__init__",
        "flock_node.boards.wifi:Wifi.__init__",
        "flock_node.desktop:_boot",
        "flock_node.gate:Gate.__init__",
        "flock_node.links.mqtt:MqttLink.__init__",
        "flock_node.member:Member.__init__",
        "flock_node.membership.backups:Backups.__init__",
        "flock_node.membership.links:Links.__init__",
        "flock_node.model.area:Area.__init__",
        "flock_node.model.area:Bus.__init__",
        "flock_node.model.area:Generator.__init__",
        "flock_node.model.line:Line.__init__",
        "flock_node.node:Node.__init__",
        "flock_node.uplink:Uplink.__init__",
    ),
    # When the host's settings change.
    "place": (
        "flock_protocol.config:Config.__init__",
        "flock_node.node:Node.configure",
        "flock_node.uplink:Uplink.take",
    ),
    # When the link comes up.
    "dial": (
        "flock_node.boards.wifi:Wifi._start",
        "flock_node.links.mqtt:MqttLink._accept",
        "flock_node.links.mqtt:MqttLink._connect",
        "flock_node.links.mqtt:MqttLink._subscribe",
        "flock_node.links.tcp:StreamConnection.__init__",
        "flock_node.links.tcp:StreamConnection._connect",
        "flock_node.node:Node.will",
    ),
    # At the start of an epoch.
    "start": (
        "flock_node.membership.tree:elect_centre",
        "flock_node.scans:_prepare",
    ),
    "plan": (
        "flock_node.job:Checks.__init__",
        "flock_node.job:Job.__init__",
        "flock_node.linalg.fronts:Front.__init__",
        "flock_node.linalg.fronts:Fronts.__init__",
        "flock_node.linalg.sweep:Sweep.__init__",
        "flock_node.model.area:Area.neighbours",
        "flock_node.model.area:Area.switch",
        "flock_node.membership.channel:Channel.__init__",
        "flock_node.membership.net:Net.__init__",
    ),
    "links": (
        "flock_node.membership.links:Links._review",
        "flock_node.membership.links:Links.close_on_will",
        "flock_node.membership.backups:Backup.__init__",
        "flock_node.membership.backups:Backups.keep",
        "flock_node.membership.backups:Backups.learn",
    ),
    "heal": ("flock_node.membership.healing:heal",),
    "adopt": (
        "flock_node.membership.adoption:AdoptedArea.__init__",
        "flock_node.membership.adoption:AdoptedArea._corrected",
        "flock_node.membership.adoption:AdoptedArea._sigmas",
        "flock_node.membership.adoption:AdoptedArea.pseudo_meters",
    ),
    # When the load has moved, or a goal is due.
    "backup": (
        "flock_node.membership.backups:Backups.write_own",
        "flock_node.dispatch.ramp:Ramp.__init__",
        "flock_node.dispatch.running_mean:RunningMean.__init__",
        "flock_node.scans:_send_backup",
    ),
    "review": (
        "flock_node.dispatch.limits:Limit.review",
        "flock_node.dispatch.program:BusProgram.review",
    ),
    "decide": (
        "flock_node.dispatch.step_control:StepControl._verdict",
        "flock_node.dispatch.step_control:StepControl.decide",
    ),
    "steer": ("flock_node.dispatch.ramp:Ramp.steer", "flock_node.dispatch.ramp:start_ramp"),
    "targets": (
        "flock_node.dispatch.program:BusProgram.set_targets",
        "flock_node.gate:Gate.admit_targets",
    ),
    # In the scans that start a dispatch afresh, renew the deviations, or fail their test.
    "search": (
        "flock_node.dispatch.limits:Limit.centre",
        "flock_node.dispatch.sweep:Search.__init__",
        "flock_node.dispatch.sweep:Search.centre",
        "flock_node.dispatch.sweep:start_search",
    ),
    "program": (
        "flock_node.dispatch.limits:Bound.__init__",
        "flock_node.dispatch.limits:Limit.__init__",
        "flock_node.dispatch.program:BusProgram.__init__",
        "flock_node.dispatch.program:BusProgram._generation",
        "flock_node.dispatch.program:BusProgram._power",
        "flock_node.dispatch.step_control:StepControl.__init__",
        "flock_node.dispatch.step_control:StepControl.count_in",
    ),
    "margins": ("flock_node.dispatch.margins:back_off",),
    "spread": ("flock_node.linalg.covariance:deviations",),
    "accuse": ("flock_node.estimation.culprit:find_culprit",),
    "observe": ("flock_node.estimation.observability:is_observable",),
}
