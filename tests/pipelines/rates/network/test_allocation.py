"""The objectives, against the thesis's figures and a search that shares no code with them."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from pipelines.errors import InputError
from pipelines.rates.network import optimum
from pipelines.rates.network.allocation import OBJECTIVES, allocate
from pipelines.rates.network.description import Network, Node


def line(first=0.4, second=0.7, capacity=1.0, feedback=0.0):
    """The thesis's two nodes. Each is given an alpha or a curve."""
    quality = [{"curve" if isinstance(q, tuple) else "alpha": q} for q in (first, second)]
    nodes = (Node("N1", "S", ("S", "N2"), **quality[0]), Node("N2", "N1", ("N1",), **quality[1]))
    return Network(capacity=capacity, feedback=feedback, sink="S", nodes=nodes)


def event_at(x):
    return line(1 / (1 + (x - 5) ** 2), 1 / (1 + (x - 10) ** 2))


def rates(network, objective="qoi"):
    return allocate(network, objective).rates.tolist()


def busiest(network, rates):
    """The largest left side of 5.12 and 5.14, link by link as printed. Rates are (nodes, ...)."""
    children = {name: [] for name in (network.sink, *(node.id for node in network.nodes))}
    pairs = set()
    for node in network.nodes:
        children[node.next].append(node.id)
        pairs |= {frozenset((node.id, other)) for other in (node.next, *node.hears)}
    own = {network.sink: None} | dict(zip((n.id for n in network.nodes), rates, strict=True))

    def data(name):
        return 0 * rates[0] if own[name] is None else own[name] + sum(map(data, children[name]))

    sent = {name: data(name) + len(children[name]) * network.feedback for name in children}
    links = [(node.id, node.next) for node in network.nodes]
    links += [(parent, child) for child, parent in links if network.feedback]
    loads = [
        sent[k] + sent[j] + sum(sent[i] for i in sent if i not in (k, j) and {i, j} in pairs)
        for k, j in links
    ]
    return np.max(loads, axis=0)


def psi(network, rates):
    def square(node, rate):
        if node.curve is None:
            return node.alpha**2 * rate
        points = np.array([(0, 0), *node.curve])
        return np.interp(rate, points[:, 0], points[:, 1] ** 2)

    return np.sqrt(sum(map(square, network.nodes, rates)))


def every_fitting_choice(network):
    steps = np.linspace(0, 1, 13 if len(network.nodes) > 3 else 25)
    grid = np.stack(np.meshgrid(*[steps] * len(network.nodes))).reshape(len(network.nodes), -1)
    return grid[:, busiest(network, grid) <= 1 + 1e-12]


@st.composite
def networks(draw, most=4):
    names = ["S", *(f"N{n}" for n in range(1, draw(st.integers(2, most)) + 1))]
    tenths = st.integers(0, 20).map(lambda n: n / 10)
    curves = st.dictionaries(st.integers(1, 14).map(lambda n: n / 12), tenths, min_size=1)
    qualities = st.one_of(
        tenths.map(lambda alpha: {"alpha": alpha}),
        curves.map(lambda points: {"curve": tuple(sorted(points.items()))}),
    )
    nodes = tuple(
        Node(
            name,
            draw(st.sampled_from(names[:at])),
            tuple(draw(st.lists(st.sampled_from(names), max_size=2))),
            **draw(qualities),
        )
        for at, name in enumerate(names[1:], start=1)
    )
    return Network(capacity=1, feedback=draw(st.sampled_from([0, 1 / 24])), sink="S", nodes=nodes)


def test_fair_gives_each_of_two_nodes_a_third():
    assert rates(line(), "fair") == pytest.approx([1 / 3, 1 / 3])


def test_throughput_gives_the_near_node_everything():
    assert rates(event_at(10), "throughput") == pytest.approx([1, 0])


def test_qoi_switches_to_the_far_node_at_7_75():
    assert rates(event_at(7.745)) == pytest.approx([1, 0])
    assert rates(event_at(7.755)) == pytest.approx([0, 0.5])


@pytest.mark.parametrize(("x", "expected"), [(7, [1, 0]), (7.6, [1 / 3, 1 / 3]), (9, [0, 0.5])])
def test_greedy_errs_only_between_the_midpoint_and_the_switch(x, expected):
    # N2 gets 1/2. N1 is offered the other half, and N1's load of 3/2 cuts both to a third.
    assert rates(event_at(x), "greedy") == pytest.approx(expected)


def test_greedy_loses_under_five_percent_along_the_line():
    cases = [event_at(x) for x in np.linspace(0, 15, 76)]
    assert np.mean([allocate(n, "greedy").psi / allocate(n, "qoi").psi for n in cases]) > 0.95


@pytest.mark.parametrize("feedback", [0.01, 0.1, 0.25, 0.49])
def test_feedback_costs_two_nodes_twice_its_rate(feedback):
    # Section 5.4.1.1: R1 + 2 R2 + 2 b <= C.
    assert rates(line(feedback=feedback)) == pytest.approx([0, 0.5 - feedback])


@pytest.mark.parametrize(("objective", "feedback"), list(product(OBJECTIVES, [0.5, 0.6])))
def test_feedback_that_fills_the_channel_is_refused(objective, feedback):
    with pytest.raises(InputError, match=r"Nothing fits.* at 'S'.* feedback below 0\.5\."):
        allocate(line(feedback=feedback), objective)


def test_fair_goes_on_to_raise_the_nodes_that_a_full_receiver_does_not_hold():
    # A hears B, C and D once as they send and once as it relays: 7 r = 1. The sink has 3/7 left.
    routes = {"A": "S", "B": "A", "C": "A", "D": "A", "E": "S"}
    nodes = tuple(Node(name, to, alpha=1) for name, to in routes.items())
    found = allocate(Network(capacity=1, sink="S", nodes=nodes), "fair")
    assert found.rates == pytest.approx([1 / 7] * 4 + [3 / 7])
    assert found.bottlenecks() == [["S", "A"]] * 4 + [["S"]]


def test_the_error_probability_is_the_gaussian_tail_at_half_of_psi():
    found = allocate(line(6, 0), "qoi")
    assert (found.psi, found.error_probability) == pytest.approx((6, norm.sf(3)))


@pytest.mark.parametrize(("objective", "capacity"), list(product(OBJECTIVES, [1e-9, 250e3, 1e12])))
def test_the_unit_of_the_rates_does_not_matter(objective, capacity):
    scaled = allocate(line(4e-7, 7e-7, capacity, 0.1 * capacity), objective).rates / capacity
    assert scaled == pytest.approx(rates(line(feedback=0.1), objective))


def test_points_from_alpha_give_what_alpha_gives():
    found = allocate(line(second=tuple((r, 0.7 * r**0.5) for r in (0, 0.1, 0.35, 1))), "qoi")
    assert [*found.rates, found.psi] == pytest.approx([0, 0.5, 0.7 * 0.5**0.5])


def test_a_node_gets_no_more_than_its_curve_has_a_use_for():
    for objective in ("qoi", "greedy"):
        assert rates(line(((0.2, 1),), ((0.1, 2), (0.3, 2))), objective) == pytest.approx(
            [0.2, 0.1]
        )


def test_a_curve_that_is_not_concave_is_not_mistaken_for_its_hull():
    # The hull promises N2 psi² = 2 at the half that it can reach. The curve has 0.01 there.
    assert rates(line(second=((0.5, 0.1), (1, 2)))) == pytest.approx([1, 0])
    assert rates(line(second=((0.3, 0.1), (0.4, 2)))) == pytest.approx([0.2, 0.4])


def test_curves_with_too_many_bends_are_refused_by_the_solver_but_not_by_greedy():
    stairs = tuple((n / 100, float(n // 2)) for n in range(1, 101))
    nodes = tuple(Node(f"N{n}", "S", curve=stairs) for n in range(11))
    network = Network(capacity=1, sink="S", nodes=nodes)
    with pytest.raises(InputError, match="bend upwards at 550 points, and the limit is 500"):
        allocate(network, "qoi")
    assert allocate(network, "greedy").psi == 50


def test_rates_that_were_not_proved_best_are_not_passed_off_as_best(monkeypatch):
    monkeypatch.setattr(optimum, "MAX_BRANCHES", 0)
    with pytest.raises(InputError, match="no rates were proved best"):
        allocate(line(((0.7, 0), (0.8, 2)), ((0.3, 0.1), (0.4, 2))), "qoi")


@given(networks(most=8), st.sampled_from(list(OBJECTIVES)))
def test_every_objective_keeps_to_the_printed_constraints(network, objective):
    found = allocate(network, objective)
    assert found.rates.min() >= 0
    assert busiest(network, found.rates) <= 1 + 1e-9
    assert found.psi == pytest.approx(psi(network, found.rates))
    assert found.psi <= allocate(network, "qoi").psi + 1e-5


@given(networks())
def test_no_choice_on_a_grid_beats_an_objective_at_its_own_aim(network):
    choices = every_fitting_choice(network)
    assert allocate(network, "qoi").psi >= psi(network, choices).max() - 1e-5
    assert sum(rates(network, "throughput")) >= choices.sum(axis=0).max() - 1e-6


@given(networks())
def test_no_fair_rate_can_rise_unless_a_smaller_or_equal_one_falls(network):
    fair = allocate(network, "fair").rates
    for at, rate in enumerate(fair):
        raised = np.where(fair > rate + 1e-9, 0, fair)
        raised[at] += 1e-6
        assert busiest(network, raised) > 1
