"""What passes between the host and a node that talks to its own devices. See ../standalone.md."""

from flock_protocol import const

READINGS = "v", "p", "q", "i", "angle"  # the kinds of point that are meters

# The rows of a plan's tables.
PLAN = {
    "lines": "scheme host port baud parity stop_bits is_shared",
    "devices": "line unit is_injection",
    "points": "device kind target factor sigma *register",
    "units": "mode running is_lone p q vm",
}

# Further records of a report, as in layouts.REPORT.
PLANT_INTS = (
    ("buses", "live"),
    ("lines", "closed"),
    ("generators", "mode wanted takes following disputed"),
)
PLANT_FLOATS = (("generators", "p q vm"),)
REPORT = const("""
plant||elapsed_ms *states|*outputs
device|problem|device is_used|
point|fault|point|
absurd||slot|
""")

FOLLOWS, LAGS, STUCK = 0, 1, 2  # how a generator takes its set-point of P
UNREAD = -1.0  # as an absent injection's deviation: its value is the bus's expected load

EMULATED = "virtual", "cpython", "micropython"  # the kinds of device that are no board

DROP = 0.1  # p.u.: about the most that a grid's lines drop, and so what their error is a share of
SPREAD_DEG = 10.0  # the same for angles
SMALL_MOVE = 0.005  # of the grid's load: no reading is the worse for straddling it
ABSURD = 1000  # times the grid's size. One such value can keep an estimate from converging
POLL_MS = 2  # between looks at a device that is to answer, which the link's wait cannot watch
PATIENCE = 0.4  # of a scan: how long it waits for its devices
FIRST_PATIENCE_S = 10  # to connect, and to walk SunSpec's models
REMEMBERED_SCANS = 10  # how long a set-point's trouble stands; then it is tried again
REST = 4  # times as long as a dead device held up its line, before one is tried again
SLOW = "answers too slowly for the scan"
