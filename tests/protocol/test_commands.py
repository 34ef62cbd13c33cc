"""The rule by which both gates judge a command."""

import pytest

from flock_protocol.commands import FIT, OUTSIDE, judge

LOWS, HIGHS = [0.9] * 3, [1.1] * 3


@pytest.mark.parametrize("index", range(3), ids=list("PQV"))
@pytest.mark.parametrize(("now", "nearer", "further"), [(0.8, 0.85, 0.79), (1.2, 1.15, 1.21)])
def test_a_value_beyond_a_limit_may_stay_or_come_nearer(index, now, nearer, further):
    def among_sound(value):
        return [value if at == index else 1.0 for at in range(3)]

    causes = [judge(among_sound(v), among_sound(now), LOWS, HIGHS) for v in (now, nearer, further)]
    assert causes == [FIT, FIT, OUTSIDE + index]
