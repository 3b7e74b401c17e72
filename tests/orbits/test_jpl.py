"""Our families, computed without JPL's catalog, against its rows."""

import pytest
from support.jpl import Name, check_family, rows_by_family
from support.jpl_sample import SAMPLE

NAMES = [Name(*key) for key in SAMPLE]


@pytest.mark.parametrize(
    ("name", "rows"), list(zip(NAMES, SAMPLE.values(), strict=True)), ids=map(str, NAMES)
)
def test_two_rows_of_each_family(name, rows):
    check_family(name, rows)


@pytest.mark.validation
@pytest.mark.skipif(not rows_by_family(), reason="TORUSWEEP_REFERENCE_DATA names no copy of JPL's catalog")
@pytest.mark.parametrize("name", rows_by_family(), ids=str)
def test_every_row(name):
    differences = check_family(name, rows_by_family()[name][:, 6:])
    print(
        f"{name}: {len(differences)} rows, {(differences <= 1e-5).sum()} within 1e-5, worst {differences.max():.0e}"
    )
