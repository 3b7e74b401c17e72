"""A torus's measures by brute force. These share the integrator with the package, and nothing else."""

import numpy as np
from support.tori import interpolate


def _segments(torus, angles):
    """For each segment of a 2-D torus: its states at the angles, its duration, and the phases of any forcing."""
    span = torus.period / torus.segments
    for index, curve in enumerate(torus.curves):
        yield interpolate(curve, angles), span, torus.forcing_phases(angles[:, None], index * span)


def transition_matrices(torus, angles):
    whole = np.eye(torus.model.size)
    for states, span, forcing in _segments(torus, angles):
        whole = torus.model.flow.propagate(states, span, stm=True, **forcing).stms @ whole
    return whole


def qr_growths(torus, periods):
    """The logarithmic growths in a period, by repeated QR of the full matrices along the curve (Benettin 1980).

    Shear along the torus adds a false growth of about 1.5/periods.
    """
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(torus.model.size,) * 2))[0]
    logs = []
    for matrix in transition_matrices(torus, (0.3 + torus.rho1 * np.arange(periods)) % (2 * np.pi)):
        frame, triangle = np.linalg.qr(matrix @ frame)
        logs.append(np.log(np.abs(triangle.diagonal())))
    settled = logs[periods // 3 :]
    return np.average(settled, axis=0, weights=np.hanning(len(settled)) ** 2)


def operator_eigenvalues(torus, nodes):
    """Those of the discretised transfer operator (Jorba 2001), with the smoothest eigenfunctions first."""
    angles = 2 * np.pi * np.arange(nodes) / nodes
    shift_back = interpolate(np.eye(nodes), angles - torus.rho1)
    operator = np.einsum("ij,jab->iajb", shift_back, transition_matrices(torus, angles))
    values, vectors = np.linalg.eig(operator.reshape(nodes * torus.model.size, -1))
    power = (np.abs(np.fft.fft(vectors.reshape(nodes, -1, len(values)), axis=0)) ** 2).sum(axis=1)
    return values[np.argsort(np.abs(np.fft.fftfreq(nodes)) @ power / power.sum(axis=0))]


def dense_positions(torus, times, trajectories):
    """Positions at equal steps of time and of angle, of shape (times, trajectories, axes)."""
    angles = 2 * np.pi * np.arange(trajectories) / trajectories
    count = times // torus.segments
    fractions = np.arange(1, count + 1) / count
    pieces = [
        torus.model.flow.propagate(
            states, span, fractions=fractions, tolerance=1e-11, **forcing
        ).sampled_states
        for states, span, forcing in _segments(torus, angles)
    ]
    return np.concatenate(pieces, axis=1).swapaxes(0, 1)[..., : torus.model.size // 2]


def mean_radii(positions):
    """Lujan's (2023) amplitudes, from positions on a regular grid with the angle along the flow first."""
    radii = []
    while positions.ndim > 1:
        centres = positions.mean(axis=-2)
        radii.append(np.linalg.norm(positions - centres[..., None, :], axis=-1).mean())
        positions = centres
    return radii[::-1]


def normal_growth(torus, periods):
    """The growth in a period of one vector, kept normal to an unforced 2-D torus and to its conjugate directions."""
    angles = (0.3 + torus.rho1 * np.arange(periods + 1)) % (2 * np.pi)
    along = torus.model.flow.field(interpolate(torus.curve, angles))
    around = interpolate(torus.curve, angles + 1e-4) - interpolate(torus.curve, angles - 1e-4)
    tangents = np.stack([along, around], axis=-1)
    bases = np.linalg.qr(np.concatenate([tangents, torus.model.symplectic_form @ tangents], axis=-1))[0]
    vector = np.ones(6)
    logs = []
    for matrix, basis in zip(transition_matrices(torus, angles[:-1]), bases[1:], strict=True):
        vector = matrix @ vector
        vector -= basis @ (basis.T @ vector)
        logs.append(np.log(np.linalg.norm(vector)))
        vector /= np.linalg.norm(vector)
    return np.average(logs, weights=np.hanning(periods) ** 2)
