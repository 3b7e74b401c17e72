"""The defaults and limits that the searches for transfers share with their stages. Importing this loads nothing."""

#: The grid of a ballistic search on each side of the manifold: along the period, and round a torus.
BALLISTIC_ALONG = 450
BALLISTIC_AROUND = 40
#: How far from its arrival a ballistic transfer ends, and the longest that it may take.
BALLISTIC_STEP_OFF_KM = 100.0
BALLISTIC_MAX_DAYS = 200.0
#: The range of the periapsis from which it starts, above the surface.
MIN_ALTITUDE_KM = 100.0
MAX_ALTITUDE_KM = 10_000.0

#: The number of phases along each angle of a torus in a coupled search.
COUPLED_GRID = 48

#: The epoch of `mmat`, which is J2000, and its number of arcs on each side of a manifold.
MMAT_EPOCH = "2000-01-01T12:00:00 TDB"
MMAT_ARCS = 50
#: Arcs become conics where the smaller body's pull is this share of the larger's.
SPHERE_RATIO = 5e-4

#: How many days `refine` may move a transfer's epoch either way, which spans a month.
REFINE_SEARCH_DAYS = 16.0
#: The least and the most days that may be searched on each side of a date. The least spans a month too.
MIN_SEARCH_DAYS = 15
MAX_SEARCH_DAYS = 20_000
#: The longest that an orbit or a torus may be followed in the ephemeris.
MAX_REFINED_DAYS = 4000
#: The ephemeris is loaded for this many days beyond a trajectory's nodes, since a perigee may move outside them.
EPHEMERIS_MARGIN_DAYS = 10
