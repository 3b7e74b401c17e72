"""Whether a connection reaches its ends, by scipy's integrator."""

import numpy as np
from support.references import cr3bp_solution


def distance_from_end(connection, end, source):
    """From the state on the section, scipy's distance from the source at the step-off of end 0 or 1."""
    time = (-connection.departure_time, connection.arrival_time)[end]
    reached = cr3bp_solution(source.model.mu, connection.state, time).y[:, -1]
    theta0, theta1 = connection.phases[end]
    on_source = source.states(theta0 / (2 * np.pi)) if np.isnan(theta1) else source.states(theta0, theta1)
    return float(np.abs(reached - on_source).max())
