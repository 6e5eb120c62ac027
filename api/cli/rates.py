"""`solebase rates`: allocates sampling rates in a multi-hop sensor network."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from api.cli import options
from api.cli.output import console, print_json, table, working
from pipelines.errors import InputError

if TYPE_CHECKING:
    from pipelines.rates.network.allocation import NetworkAllocation

NetworkFile = Annotated[
    Path, typer.Argument(metavar="NETWORK.json", help="The nodes, their routes and who hears whom.")
]
Objective = Annotated[
    Literal["qoi", "fair", "throughput", "greedy"],
    typer.Option(
        help="The lowest error, max-min fair shares, the most data, or Greedy Rate Control.",
        case_sensitive=False,
    ),
]

_BOTTLENECKS_SHOWN = 3
_STDOUT = 1


def rates(file: NetworkFile, objective: Objective = "qoi", json: options.Json = False) -> None:
    """Share a multi-hop network's radio among its nodes, so that it best detects an event."""
    with working(f"Planning {file.name}"):
        from api.cli.documents import read_document
        from pipelines.rates.network.allocation import allocate
        from pipelines.rates.network.description import Network

        network = read_document(file, Network)
        try:
            with _solver_silenced():
                found = allocate(network, objective)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
    if json:
        quality = {"psi": found.psi, "error_probability": found.error_probability}
        print_json({"rates": found.by_id, **quality})
    else:
        _print_nodes(found, f"{file.name}: {objective} rates")
        _print_receivers(found)
        console().print(
            f"The sink gets {found.rates.sum():.4g} in all. Psi is {found.psi:.4g}, "
            f"and the error probability {found.error_probability:.4g}."
        )


@contextmanager
def _solver_silenced() -> Iterator[None]:
    """Discard the debugging line that HiGHS now and then prints from C, which would spoil JSON."""
    import ctypes

    kept = os.dup(_STDOUT)
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), _STDOUT)
    try:
        yield
    finally:
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
        os.dup2(kept, _STDOUT)
        os.close(kept)


def _print_nodes(found: "NetworkAllocation", title: str) -> None:
    rows = (
        [node.id, node.next, f"{rate:.4g}", f"{quality.at(rate) ** 0.5:.4g}", _listed(full)]
        for node, rate, quality, full in zip(
            found.network.nodes, found.rates, found.qualities, found.bottlenecks(), strict=True
        )
    )
    console().print(table(title, ["node", "sends to", "rate", "psi", "limited at"], rows))


def _print_receivers(found: "NetworkAllocation") -> None:
    channel = found.channel
    loads, binding = channel.heard @ found.rates, channel.full(found.rates)
    receivers = zip(channel.receivers, loads, channel.feedback, binding, strict=True)
    rows = []
    for name, data, feedback, binds in receivers:
        used = f"{(data + feedback) / channel.capacity:.1%}"
        rows.append([name, f"{data:.4g}", f"{feedback:.4g}", used, "binds" if binds else "-"])
    title = f"Air time, of a capacity of {channel.capacity:g}"
    console().print(table(title, ["receiver", "data", "feedback", "used", "constraint"], rows))


def _listed(names: list[str]) -> str:
    more = len(names) - _BOTTLENECKS_SHOWN
    return (", ".join(names[:_BOTTLENECKS_SHOWN]) or "-") + (f" and {more} more" * (more > 0))
