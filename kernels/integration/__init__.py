"""The adaptive integrators, Cartesian and regularised, and their search for events.

`Flow.propagate` passes a batch back and forth between two kernels until no trajectory is left waiting::

    initial states
          |
          v                      status NEAR_FIRST_MASS - mass
    integrator.integrate  ------------------------------------->  ks_integrator.integrate_passes
    Cartesian, in time    <-------------------------------------  `ks` coordinates, in fictitious time
          |                      status RETURNED (see `handover`)              |
          v                                                                    v
    samples, outcomes, hits                                        the same, if it ends in the pass

Each kernel keeps `LANES` trajectories in flight, and repeats this::

    load the idle lanes --> one step of all lanes --> judge its error --> for each lane:
                            (the model's code)                              too large: shrink the step
                                                                            past an event: cut it (`crossings`)
                                                                            else: accept, record, perhaps end

A lane is a record of `integrator.LANE`, which the helper functions update in place.
"""
