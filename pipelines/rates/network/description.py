"""A network as its file describes it. One that can be constructed is a valid routing tree."""

from itertools import pairwise

from msgspec import Struct

from pipelines.errors import InputError

MAX_NODES = 1000
MAX_CURVE_POINTS = 100
MAX_ID_LENGTH = 64
LARGEST_NUMBER = 1e12
SMALLEST_CAPACITY = 1e-9
FINEST_STEP = 1e-6
"""The share of the capacity by which a curve's rates must differ for the solver to part them."""
_LOOP_NAMES_SHOWN = 12

Point = tuple[float, float]
"""A rate, and the node's psi at that rate."""


class Node(Struct, frozen=True):
    """A sensor that sends its own data, and relays that of others, to `next`.

    Its signal-to-noise ratio psi is `alpha` × √rate (equation 5.16), or a measured `curve`.
    """

    id: str
    next: str
    hears: tuple[str, ...] = ()
    alpha: float | None = None
    curve: tuple[Point, ...] | None = None

    def __post_init__(self) -> None:
        _check_id("A node's id", self.id)
        if self.alpha is not None and self.curve is not None:
            raise InputError(f"Node {self.id!r} has both alpha and a curve. Give only one.")
        if self.alpha is not None:
            _check_number(f"The alpha of node {self.id!r}", self.alpha)
        elif self.curve is not None:
            _check_curve(f"the curve of node {self.id!r}", self.curve)
        else:
            raise InputError(f"Node {self.id!r} needs alpha or a curve. A mere relay has alpha 0.")


class Network(Struct, frozen=True, kw_only=True):
    """Nodes that share a channel. `capacity`, `feedback` and all rates have one unit."""

    capacity: float
    feedback: float = 0.0
    """The rate at which the sink and every relay send to each of their children."""
    sink: str
    nodes: tuple[Node, ...]

    def __post_init__(self) -> None:
        _check_number("The capacity", self.capacity, least=SMALLEST_CAPACITY)
        _check_number("The feedback", self.feedback)
        _check_id("The sink's id", self.sink)
        if not 1 <= len(self.nodes) <= MAX_NODES:
            raise InputError(f"A network has 1 to {MAX_NODES:,} nodes, not {len(self.nodes):,}.")
        self._check_names()
        self._check_steps()
        self.routes()

    def routes(self) -> list[list[str]]:
        """Return, for each node, all who transmit its data: itself first, and not the sink."""
        next_of = {node.id: node.next for node in self.nodes}
        return [self._route(node.id, next_of) for node in self.nodes]

    def _route(self, at: str, next_of: dict[str, str]) -> list[str]:
        hops: dict[str, int] = {}
        while at != self.sink:
            if at in hops:
                raise InputError(
                    f"Routing loop: {_chain([*list(hops)[hops[at] :], at])}. "
                    f"Every node's next must lead to the sink, {self.sink!r}."
                )
            hops[at] = len(hops)
            at = next_of[at]
        return list(hops)

    def _check_names(self) -> None:
        known = {self.sink}
        for node in self.nodes:
            if node.id == self.sink:
                raise InputError(f"{node.id!r} is the sink, so it cannot be among the nodes too.")
            if node.id in known:
                raise InputError(f"Duplicate id: two nodes are called {node.id!r}.")
            known.add(node.id)
        for node in self.nodes:
            for verb, names in (("sends to", (node.next,)), ("hears", node.hears)):
                if unknown := [name for name in names if name not in known]:
                    raise InputError(
                        f"Node {node.id!r} {verb} the unknown node "
                        f"{unknown[0][:MAX_ID_LENGTH]!r}. Name a node or the sink, {self.sink!r}."
                    )

    def _check_steps(self) -> None:
        finest = FINEST_STEP * self.capacity
        for node in self.nodes:
            for before, rate in pairwise([0.0, *(rate for rate, _ in node.curve or ())]):
                if rate > 0 and rate - before < finest * (1 - 1e-9):
                    raise InputError(
                        f"The rates {before:.12g} and {rate:.12g} in the curve of node {node.id!r} "
                        f"are too close for this capacity. Keep them {finest:g} apart."
                    )


def _chain(names: list[str]) -> str:
    if len(names) > _LOOP_NAMES_SHOWN:
        names = [*names[: _LOOP_NAMES_SHOWN - 3], "...", *names[-2:]]
    return " -> ".join(names)


def _check_id(what: str, name: str) -> None:
    if not (name.strip() and len(name) <= MAX_ID_LENGTH and name.isprintable()):
        raise InputError(
            f"{what} must be 1 to {MAX_ID_LENGTH} printable characters, "
            f"not {name[: MAX_ID_LENGTH + 1]!r}."
        )


def _check_number(what: str, value: float, least: float = 0.0) -> None:
    if not least <= value <= LARGEST_NUMBER:
        raise InputError(f"{what} must be from {least:g} to {LARGEST_NUMBER:g}, not {value:g}.")


def _check_curve(where: str, curve: tuple[Point, ...]) -> None:
    if not 1 <= len(curve) <= MAX_CURVE_POINTS:
        raise InputError(f"There must be 1 to {MAX_CURVE_POINTS} points in {where}.")
    for rate, psi in curve:
        _check_number(f"A rate in {where}", rate)
        _check_number(f"A psi in {where}", psi)
        if rate == 0 and psi > 0:
            raise InputError(f"At rate 0 nothing is sent, so psi is 0, not {psi:g}, in {where}.")
    for (before, _), (rate, _) in pairwise(curve):
        if rate <= before:
            raise InputError(f"The rates in {where} must rise, but {rate:g} follows {before:g}.")
