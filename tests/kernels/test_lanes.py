"""Arithmetic on packs, against the decimal module's 28 digits."""

import json
import os
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest

INVERSE_ROOTS = """
import json, sys
import numba, numpy as np
from torusweep.kernels import lanes

@numba.njit
def first_lane(value, memory):
    room = lanes.packs(memory)
    room[0] = lanes.inverse_sqrt(value)
    return lanes.floats(room)[0]

memory = np.empty(2 * lanes.LANES)
json.dump([first_lane(value, memory) for value in json.load(sys.stdin)], sys.stdout)
"""


@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}], ids=["this", "generic"])
def test_an_inverse_root_is_right_to_rounding_on_any_processor(processor):
    values = np.exp(np.random.default_rng(0).uniform(-200, 200, 3000)).tolist()
    done = subprocess.run(
        [sys.executable, "-c", INVERSE_ROOTS],
        input=json.dumps([-1.0, *values]),
        env=os.environ | processor,
        capture_output=True,
        text=True,
        check=True,
    )
    of_negative, *roots = json.loads(done.stdout)
    errors = [float(Decimal(y) - 1 / Decimal(x).sqrt()) for x, y in zip(values, roots, strict=True)]
    assert np.isnan(of_negative) and np.abs(errors / np.spacing(roots)).max() <= 1.5
