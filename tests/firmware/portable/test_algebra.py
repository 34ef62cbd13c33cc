"""The node's line model and QR against arithmetic done here. These run under MicroPython too."""

import cmath

from flock_node.linalg.fronts import PIN, Fronts
from flock_node.membership.channel import Channel
from flock_node.model.line import Line
from flock_protocol.layouts import AREA, by_name
from flock_protocol.lehmer import Lehmer

ROW = by_name(AREA["lines"], [0, 7, 9, 0.02, 0.1, 0.004, 0.06, 0.97, 0.5, 0.0, 9])
STATE = {14: 0.45, 15: 0.03, 18: -0.1, 19: -0.04}


def textbook_power(x, is_from):
    start, end = cmath.rect(1 + x[15], x[14]), cmath.rect(1 + x[19], x[18])
    series, shunt = 1 / complex(ROW["r"], ROW["x"]), complex(ROW["shunt_g"], ROW["shunt_b"]) / 2
    inner = start / cmath.rect(ROW["tap"], ROW["shift"])
    near, far = (inner, end) if is_from else (end, inner)
    current = series * (near - far) + shunt * near
    return near * complex(current.real, -current.imag)


def test_a_transformer_s_flows_and_gradients_match_the_pi_model():
    for is_from in (True, False):
        line = Line(ROW, is_from)
        p, q, by_p, by_q = line.power(STATE)
        assert abs(complex(p, q) - textbook_power(STATE, is_from)) < 1e-12
        for index, column in enumerate(line.columns):
            moved = dict(STATE)
            moved[column] += 1e-7
            slope = (textbook_power(moved, is_from) - textbook_power(STATE, is_from)) / 1e-7
            assert abs(complex(by_p[index], by_q[index]) - slope) < 1e-5


def solve(cliques, rows):
    fronts = Fronts(cliques)
    for _ in fronts.factor(rows):
        pass
    return fronts, fronts.solve({})


def ladder(size, lehmer):
    cliques = [
        [2 * bus + part for bus in (n, (n + 1) % size, (n + 5) % size) for part in (0, 1)]
        for n in range(size)
    ]
    rows = [(c, [lehmer.random() - 0.5 for _ in c], lehmer.random()) for c in cliques * 4]
    return cliques, rows


def test_the_step_leaves_a_residual_at_right_angles_to_every_column():
    cliques, rows = ladder(30, Lehmer(1))
    fronts, step = solve(cliques, rows)
    assert len(fronts.fronts) > 5
    slopes, squares = {}, 0.0
    for columns, values, right in rows:
        residual = right - sum(value * step[c] for c, value in zip(columns, values))
        squares += residual * residual
        for column, value in zip(columns, values):
            slopes[column] = slopes.get(column, 0.0) + value * residual
    assert max(abs(slope) for slope in slopes.values()) < 1e-12
    assert abs(fronts.remainder - squares) < 1e-10
    assert abs(fronts.decrement + squares - sum(row[2] ** 2 for row in rows)) < 1e-10


def test_a_pin_holds_wherever_it_comes_among_the_rows():
    cliques, rows = ladder(12, Lehmer(2))
    pin = [((6,), (PIN,), 0.25 * PIN)]
    first, last = solve(cliques, pin + rows)[1], solve(cliques, rows + pin)[1]
    assert abs(first[6] - 0.25) < 1e-14
    assert max(abs(first[column] - last[column]) for column in first) < 1e-12


def test_a_channel_orders_messages_across_the_wrap_of_its_rounds():
    channel = Channel(5)
    channel.received = 65534
    for number in (0, 65535, 65533, 0, 65534, 300):
        channel.deliver(number, number)
    assert channel.ready == [65534, 65535, 0]
    channel.sent, channel.unacknowledged = 1, ["a", "b", "c"]
    channel.acknowledge(65533, 0)
    channel.acknowledge(0, 0)
    assert channel.unacknowledged == ["c"]
