"""`torusweep torus`: any torus on demand, from the best stored neighbour."""

import json
import math
from typing import Annotated

import typer

from torusweep.errors import InputError
from torusweep.tori.options import MAX_TARGET_NODES, TOLERANCE

_SHOWN = ("omega0", "omega1", "period", "rho1", "jacobi", "stability", "periapsis_km", "apoapsis_km", "error")


def torus(
    catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog to start from.")],
    targets: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUE...", help="Such as omega0=1.86 omega1=0.17, or jacobi=3.1."),
    ],
    where: Annotated[str | None, typer.Option(metavar="EXPR", help="Start only from these tori.")] = None,
    tolerance: Annotated[float, typer.Option(help="The largest error between the nodes.")] = TOLERANCE,
    max_nodes: Annotated[int, typer.Option(help="The most nodes that the curve may use.")] = MAX_TARGET_NODES,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one object, with the invariant curve.")
    ] = False,
) -> None:
    """Compute the torus with given frequencies or characteristics."""
    from torusweep.atlas.atlas import open_catalog

    wanted = _parse_targets(targets)
    found = open_catalog(catalog).torus_with(wanted, where=where, tolerance=tolerance, max_nodes=max_nodes)
    values = {name: getattr(found, name) for name in _SHOWN} | {"nodes": found.grid.size}
    if as_json:
        known = {name: None if math.isnan(value) else value for name, value in values.items()}
        print(json.dumps(known | {"model": found.model.spec(), "curve": found.curve.tolist()}))
    else:
        print("\n".join(f"{name:13} {value:.12g}" for name, value in values.items()))


def _parse_targets(targets: list[str]) -> dict[str, float]:
    wanted = {}
    for target in targets:
        name, _, value = target.partition("=")
        try:
            wanted[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"{target!r} is not NAME=NUMBER, such as jacobi=3.1") from None
    if len(wanted) < len(targets):
        raise InputError("a characteristic is given twice")
    return wanted
