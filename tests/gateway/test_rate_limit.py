from hypothesis import given
from hypothesis import strategies as st

from gateway.rate_limit import RateLimiter


def test_a_burst_goes_through_then_the_rate_holds_and_others_are_untouched():
    now = 0.0
    limiter = RateLimiter(rate=2, burst=4, clock=lambda: now)
    assert [limiter.allows("a") for _ in range(6)] == [True] * 4 + [False] * 2
    assert limiter.allows("b")
    now = 1.0
    assert [limiter.allows("a") for _ in range(3)] == [True, True, False]
    assert limiter.charge("a", 3) == 1.5


@given(st.lists(st.tuples(st.floats(0, 2), st.integers(1, 12))))
def test_no_sender_ever_gets_more_than_the_burst_and_the_rate(attempts):
    now = granted = 0.0
    limiter = RateLimiter(rate=4, burst=10, clock=lambda: now)
    for pause_s, cost in attempts:
        now += pause_s
        granted += cost * limiter.allows("a", cost)
        assert granted <= 10 + 4 * now + 1e-6
