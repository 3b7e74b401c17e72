"""The CR3BP's flow with its state transition matrix, on heyoka and on scipy."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

#: From states of shape (n, 6) and a duration, to the end states and their transition matrices.
StmFlow = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]

#: heyoka's tolerance acts only through the Taylor order, so these are all its settings, loosest first.
ORDERS = range(6, 21)


def _accelerations(mu: float, state: Any) -> tuple[list[Any], list[list[Any]]]:
    """The accelerations, and the potential's Hessian with its products shared, for expressions or arrays."""
    x, y, z, vx, vy, _ = state
    x1 = x + mu
    x2 = x - (1 - mu)
    across = y**2 + z**2
    square1 = x1**2 + across
    square2 = x2**2 + across
    pull1 = (1 - mu) * square1**-1.5
    pull2 = mu * square2**-1.5
    tide1 = 3.0 * (pull1 / square1)
    tide2 = 3.0 * (pull2 / square2)
    pull = pull1 + pull2
    tide = tide1 + tide2
    along1 = tide1 * x1
    along2 = tide2 * x2
    xy = (along1 + along2) * y
    xz = (along1 + along2) * z
    yz = tide * y * z
    yy = 1.0 - pull + tide * y**2
    zz = tide * z**2 - pull
    accelerations = [x + 2.0 * vy - pull1 * x1 - pull2 * x2, y - 2.0 * vx - pull * y, -(pull * z)]
    return accelerations, [[2.0 - yy - zz, xy, xz], [xy, yy, yz], [xz, yz, zz]]


def _rates(mu: float, state: Any, stm: Any) -> tuple[list[Any], list[Any]]:
    """The rates of the state's components, and of the matrix's rows."""
    accelerations, hessian = _accelerations(mu, state)
    ax, ay, az = (stm[0] * row[0] + stm[1] * row[1] + stm[2] * row[2] for row in hessian)
    return [*state[3:], *accelerations], [*stm[3:], ax + stm[4] * 2.0, ay - stm[3] * 2.0, az]


def _heyoka_system(mu: float) -> list[tuple[Any, Any]]:
    import heyoka

    state = heyoka.make_vars(*(f"y{i}" for i in range(6)))
    columns = [heyoka.make_vars(*(f"m{i}{j}" for i in range(6))) for j in range(6)]
    rates = [_rates(mu, state, column) for column in columns]
    entries = [(columns[j][i], rates[j][1][i]) for i in range(6) for j in range(6)]
    return [*zip(state, rates[0][0], strict=True), *entries]


def _with_identity(states: np.ndarray) -> np.ndarray:
    return np.hstack([states, np.tile(np.eye(6).ravel(), (len(states), 1))])


def _split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return rows[:, :6], rows[:, 6:].reshape(-1, 6, 6)


def batch_sizes() -> list[int]:
    import heyoka

    width = heyoka.recommended_simd_size()
    return sorted({max(width // 2, 1), width, 2 * width})


def heyoka_flow(mu: float, order: int, batch: int, *, compact: bool = False) -> StmFlow:
    """Batch mode with fast_math. `compact` code compiles quickly but runs slowly: it is for trying orders."""
    import heyoka

    # heyoka's order is ceil(1 - ln(tolerance) / 2), after Jorba and Zou (2005).
    integrator = heyoka.taylor_adaptive_batch(
        _heyoka_system(mu),
        np.ones((42, batch)),
        tol=math.exp(3 - 2 * order),
        fast_math=True,
        compact_mode=compact,
    )
    assert integrator.order == order
    lanes = integrator.state

    def flow(states: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
        rows = np.resize(_with_identity(states), (-(-len(states) // batch), batch, 42))
        for block in rows:
            lanes[:] = block.T
            integrator.set_time(0.0)
            integrator.propagate_until(duration)
            block[:] = lanes.T
        return _split(rows.reshape(-1, 42)[: len(states)])

    return flow


def exact_flow(mu: float) -> StmFlow:
    """heyoka in extended precision: the reference for errors."""
    import heyoka

    real = np.longdouble
    integrator = heyoka.taylor_adaptive(
        _heyoka_system(mu), np.ones(42, real), fp_type=real, compact_mode=True
    )

    def flow(states: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
        rows = _with_identity(states)
        for row in rows:
            integrator.state[:] = row
            integrator.time = real(0)
            integrator.propagate_until(real(duration))
            row[:] = integrator.state
        return _split(rows)

    return flow


def scipy_flow(mu: float, tolerance: float) -> StmFlow:
    """DOP853 on all the states as one system, so that they share Python's overhead."""

    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        values = flat.reshape(42, -1)
        state, stm = _rates(mu, values[:6], values[6:].reshape(6, 6, -1))
        return np.concatenate([*state, *stm], axis=None)

    def flow(states: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
        start = _with_identity(states).T.ravel()
        solution = solve_ivp(rates, (0, duration), start, method="DOP853", rtol=tolerance, atol=tolerance)
        return _split(solution.y[:, -1].reshape(42, -1).T)

    return flow


def heyoka_section(
    mu: float, duration: float, order: int | None, batch: int
) -> Callable[[np.ndarray], np.ndarray]:
    """From states to their first crossings of x = 1 - mu. With no order, in extended precision.

    A terminal event stops all the lanes of a batch, so those that have crossed are then given no time to run.
    """
    import heyoka

    state = heyoka.make_vars(*(f"y{i}" for i in range(6)))
    system = list(zip(state, [*state[3:], *_accelerations(mu, state)[0]], strict=True))
    if order is None:
        real = np.longdouble
        event = heyoka.t_event(state[0] - (1 - mu), fp_type=real)
        single = heyoka.taylor_adaptive(
            system, np.ones(6, real), fp_type=real, compact_mode=True, t_events=[event]
        )

        def exact(start: np.ndarray) -> np.ndarray:
            single.state[:] = start
            single.time = real(0)
            single.reset_cooldowns()
            single.propagate_until(real(duration))
            return single.state.astype(float)

        return lambda states: np.array([exact(start) for start in states])

    integrator = heyoka.taylor_adaptive_batch(
        system,
        np.ones((6, batch)),
        tol=math.exp(3 - 2 * order),
        fast_math=True,
        t_events=[heyoka.t_event_batch(state[0] - (1 - mu))],
    )
    lanes = integrator.state
    stopped = heyoka.taylor_outcome(-1)

    def flow(states: np.ndarray) -> np.ndarray:
        rows = states.reshape(-1, batch, 6).copy()
        for block in rows:
            lanes[:] = block.T
            spans = [duration] * batch
            integrator.set_time(0.0)
            integrator.reset_cooldowns()
            for _ in range(batch):
                integrator.propagate_for(spans)
                spans = [
                    0.0 if end[0] == stopped else span
                    for span, end in zip(spans, integrator.propagate_res, strict=True)
                ]
                if not any(spans):
                    break
            block[:] = lanes.T
        return rows.reshape(-1, 6)

    return flow
