"""`make test` fails if a bundled survey has no test in `make validate`."""

import re
from pathlib import Path

from torusweep.catalogs.bundled import survey_names


def test_each_bundled_survey_has_one_test():
    text = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).parent.glob("test_*.py"))
    tested = re.findall(r"^def test_survey_(\w+)\(run_survey\b", text, re.MULTILINE)
    assert sorted(name.replace("_", "-") for name in tested) == survey_names()
