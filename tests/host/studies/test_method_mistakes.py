"""What a user's method is told when it goes wrong, and what it is given."""

import csv
import json
from pathlib import Path
from textwrap import indent

import pytest
from typer.testing import CliRunner

from gridflock import Deployment, InputError, Network, SetupError, optimize, run
from gridflock.build.instrument import instrumented
from gridflock.cli.app import build_app
from tests.support.micropython import micropython
from tests.support.plants import raised

GOSSIP = str(Path(__file__).parents[3] / "examples" / "gossip_method.py")
VIRTUAL = Deployment(runtime="virtual")
HOLD = "for bus in job.area.buses:\n    for g in bus.generators: g.target = g.p, g.q, g.vm\n"
RAISES = "for bus in job.area.buses:\n    share(bus)\nyield None\nreturn OK, 1"
SHARE = "def share(bus):\n    return 1 / (bus.number - 5)\n"
DEADLOCK = "for peer in job.net.peers:\n    yield from job.net.receive(peer)\nreturn OK, 1"


@pytest.fixture
def method(tmp_path):
    """The body of `dispatch` begins at line 3, or after the lines that go `above` it."""

    def write(body, above=""):
        head = f"from flock_node.job import OK\n{above}def dispatch(job):\n"
        (tmp_path / "mine.py").write_text(head + indent(body, "    ") + "\n")
        return str(tmp_path / "mine.py")

    return write


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return OK, 1", "`dispatch` in mine.py never yields"),
        ("yield None", "`dispatch` in mine.py has no `return`"),
        ("yield None\nreturn OK", "returns 'ok': it must end with `return status, iterations`"),
        ("sums, _ = job.net.agree([1.0])\nyield", r"line 3: `job.net.agree.*without `yield from`"),
        ("while True:\n    yield from job.net.agree([1.0])", "line 3: .* the method never ends"),
        ("yield None\nwhile True:\n    pass", "line 4: .* the node would spin"),
        ("yield job.net.agree([1.0])", r"write `yield from` \(mine.py, line 3"),
        (
            "got = job.net.agree([1.0])\nyield got[0]",
            "not subscriptable: is a `yield from` missing",
        ),
        ("yield\nraise SystemExit", r"SystemExit.*\(mine.py, line 4"),
        ("yield job.net.send(77)", "node 77 is no neighbour"),
        (DEADLOCK, r"deadlock: node (\d) waits for node \d, .* node \1 \(mine.py, line 4, in"),
        (
            "if job.net.node == 5:\n    yield from job.net.receive(4)\nreturn OK, 1",
            r"node 5 waits for a message from node 4, which has returned .*\(mine.py, line 4",
        ),
        ("yield from job.net.receive(77)", r"node 77 is no neighbour of node \d \(mine.py, line 3"),
    ],
)
def test_a_mistake_is_named(method, body, words):
    with pytest.raises((InputError, SetupError), match=words):
        optimize("microgrid9a", method=method(body))


@pytest.mark.parametrize("runtime", ["virtual", "cpython", "micropython"])
def test_an_exception_has_its_node_and_its_traceback_and_a_print_its_node(method, runtime, capfd):
    micropython()
    path = method('print("at", job.net.node, sep="=")\n' + RAISES, SHARE)
    where = r"\(mine.py, line 3, in share; called from line 7, in dispatch\)"
    with pytest.raises(SetupError, match=rf"node \d failed: .*ZeroDivisionError: .* {where}"):
        optimize("microgrid9a", method=path, areas=2, deployment=Deployment(runtime=runtime))
    out, err = capfd.readouterr()
    assert out == "" and "node 1: at=1\n" in err


def test_a_linked_firmware_still_names_a_deadlock(method):
    micropython()
    with pytest.raises(SetupError, match="deadlock: node"):
        optimize(
            "microgrid9a", method=method(DEADLOCK), areas=2, deployment=Deployment(heap="400k")
        )


def test_an_error_on_import_has_its_line(method):
    with pytest.raises(SetupError, match=r"NameError: .*\(mine.py, line 2, in <module>\)"):
        optimize("microgrid9a", method=method("yield None", "K = gain\n"))


def test_a_loop_that_spins_is_stopped_at_its_line(method, monkeypatch):
    ticks_ns = iter(range(0, 10**15, 10**8))
    monkeypatch.setattr("time.monotonic_ns", lambda: next(ticks_ns))
    with pytest.raises(SetupError, match=r"spins for 5 s .*\(mine.py, line 4, in dispatch\)"):
        optimize("microgrid9a", method=method("yield\nwhile job.cold is not None: pass"), areas=1)


def test_a_long_method_is_pointed_out_and_goes_on(method, monkeypatch, capsys):
    ticks_ns = iter(range(0, 10**15, 10**7))
    monkeypatch.setattr("time.monotonic_ns", lambda: next(ticks_ns))
    body = "n = 0\nwhile n < 300:\n    n += 1\n    yield None\n" + HOLD + "return OK, n"
    assert optimize("microgrid9a", method=method(body), areas=1).iterations == 300
    assert (
        "has still not returned, after 0 rounds, in the loop at line 4" in capsys.readouterr().err
    )


def test_a_correct_method_is_left_alone_and_its_draws_follow_the_seed(tmp_path, monkeypatch):
    """It begins with a loop that runs on import, has a `sweep` of its own, and pauses for long."""
    clock = [0]
    monkeypatch.setattr("time.monotonic_ns", lambda: clock[0])
    monkeypatch.setattr("time.sleep", lambda _: clock.append(clock.pop() + 10**11))
    (tmp_path / "mine.py").write_text(
        "def down(n):\n    while n: n -= 1\n    return n\n"
        "class sweep:\n    up = lambda first=down(2): (first, 1)\n"
        "import random, time\n"
        "def dispatch(job):\n    a, b = sweep.up()\n    print(a, b, sep=None)\n"
        "    time.sleep(100)\n    yield down(3) or None\n    return 'ok', random.randrange(10**6)\n"
    )
    path = str(tmp_path / "mine.py")
    draws = [optimize("microgrid9a", method=path, areas=1, seed=n).iterations for n in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]


def test_a_slow_and_lossy_network_is_no_deadlock(method):
    body = "for _ in range(3):\n    yield from job.net.agree([1.0])\n" + HOLD + "return OK, 3"
    result = optimize("microgrid9a", method=method(body), network=Network(delay_ms=900, loss=0.2))
    assert (result.status, result.reason, result.traffic.rounds) == ("ok", "", 18)


def test_nodes_that_wait_for_a_lost_message_are_in_no_deadlock(method):
    body = "for _ in range(40):\n    yield from job.net.agree([1.0])\n" + HOLD + "return OK, 1"
    network = Network(delay_ms=200, loss=0.65)
    assert optimize("microgrid9a", method=method(body), areas=2, network=network).status == "ok"


def test_an_unread_message_is_named_and_does_not_spoil_the_next_scan(method):
    body = (
        "for peer in job.net.peers:\n    job.net.send(peer, [1])\nyield\n" + HOLD + "return OK, 1"
    )
    result = run("microgrid9a", optimizer=method(body), duration_s=3, deployment=VIRTUAL)
    assert result.status == "ok"
    assert "`dispatch` in mine.py leaves 1 of node 4's messages to node 5 unread" in str(
        result.alarms
    )


def test_no_target_and_a_module_that_boards_lack_are_warned_of(method, caplog):
    above = "import numpy.linalg\ntry:\n    import scipy\nexcept ImportError:\n    pass\n"
    path = method("job.net.agree([1.0])\nyield None\nreturn OK, 1", above)
    assert "sets no generator's `target`" in optimize("microgrid9a", method=path).warnings[0]
    assert "line 2: boards have no module `numpy`" in caplog.text and "scipy" not in caplog.text
    assert "line 8: `job.net.agree(...)` does nothing without `yield from`" in caplog.text
    result = run("microgrid9a", optimizer=path, duration_s=1, deployment=VIRTUAL)
    assert "sets no generator's `target`" in raised(result)[0]


@pytest.mark.parametrize(
    "source",
    [
        b"# coding: latin-1\n'\xe9'\nimport math\ndef f(n):\n while(n>len('\xe9')):n-=1\n return n",
        b"\xef\xbb\xbfimport math\r\ndef f(n):\r\n while m := n - (\r\n 1): n = m\r\n return n",
        b"from __future__ import annotations\nN = 3\nwhile N > 1: N -= 1\ndef f(n): return N",
    ],
)
def test_watching_a_files_loops_changes_no_line_and_no_result(source):
    changed, scope = instrumented("flock_node.dispatch.user_mine", source), {"_check_loop": abs}
    exec(changed, scope)
    assert scope["f"](5) == 1 and b"_check_loop(" in changed
    assert changed.count(b"\n") == source.count(b"\n")


def test_parameters_the_time_and_the_base_reach_the_method(method):
    path = method(
        "print(job.params, job.time_s, job.area.base_mva)\nyield\n" + HOLD + "return OK, 1"
    )
    flags = ["--param", "Rho=1e3", "--param", "n=2", "--param", "on=true", "--param", "tag=a=b"]
    words = ["run", "microgrid9a", "--runtime", "virtual", "--areas", "1", "--optimizer", path]
    done = CliRunner().invoke(build_app(), [*words, *flags, "--duration", 4, "--scan", 2, "--json"])
    assert json.loads(done.stdout)["status"] == "ok"
    assert "node 1: {'Rho': 1000.0, 'n': 2, 'on': True, 'tag': 'a=b'} 2.0 1.0\n" in done.stderr


@pytest.mark.parametrize(
    ("network", "deployment"),
    [
        (Network(loss=0.3, duplicate=0.2, jitter_ms=5), VIRTUAL),
        (Network(), Deployment(runtime="micropython", heap="400k")),
    ],
    ids=["bad network", "micropython"],
)
def test_the_gossip_example_shares_by_rating(network, deployment):
    """The three generators are rated alike."""
    micropython()
    result = optimize(
        "microgrid9a", method=GOSSIP, areas=3, params={"period_ms": 5}, network=network,
        deployment=deployment,
    )  # fmt: skip
    total = 3.1213 + 0.7097 + 0.7064
    assert [unit.p_mw for unit in result.generators[1:]] == pytest.approx([total / 3] * 2, rel=3e-3)


def test_posted_messages_are_not_sent_again_and_a_wait_times_out(method):
    body = """mail = yield from open_mailbox(job)
for _ in range(50):
    mail.post(job.net.peers[0], [1])
got = []
while letters := (yield from mail.wait(40)):
    got += letters
began = mail.now_ms
yield from mail.wait(70)
job.trace("got", mail.now_ms - began, len(got))
"""
    path = method(body + HOLD + "return OK, 1", "from flock_node.mail import open_mailbox\n")
    for loss, low, high in (0, 50, 50), (0.4, 15, 42):
        result = optimize(
            "microgrid9a", method=path, areas=2, trace=True, network=Network(loss=loss)
        )
        for ((waited_ms, count),) in result.traces["got"].values():
            assert waited_ms == 70 and low <= count <= high


def test_every_trace_is_plotted_and_exported(tmp_path):
    files = "--plot", tmp_path / "a.svg", "--traces", tmp_path / "a.csv"
    words = "optimize", "microgrid9a", "--areas", "2", "--method", GOSSIP, "--param", "ticks=30"
    assert CliRunner().invoke(build_app(), list(map(str, words + files))).exit_code == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").open()))
    assert len(rows) == 60 and float(rows[-1]["value"]) == pytest.approx(4.5374 / 12, rel=1e-3)
    assert "share (gossip_method.py)" in (tmp_path / "a.svg").read_text()


def network_s(*flags):
    done = CliRunner().invoke(build_app(), ["estimate", "ieee14", "--areas", "2", "--json", *flags])
    result = json.loads(done.stdout)
    return result["network_s"], result["traffic"]["rounds"]


def test_the_time_by_the_nodes_clock_follows_the_delays():
    (quick_s, rounds), (slow_s, _) = network_s(), network_s("--delay-ms", "100")
    assert slow_s - quick_s > 0.1 * rounds
    # The only link is as slow as before, but the two hops to and from the host are not.
    assert 0.1 * rounds < network_s("--link-delay", "1-14=100")[0] - quick_s < slow_s - quick_s
    assert network_s("--loss", "0.3")[0] > quick_s
