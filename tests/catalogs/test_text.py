"""Text files as editors save them."""

import pytest

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.files.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, newline):
    (tmp_path / "file").write_bytes(f"# ω{newline}mu = 0.01{newline}".encode(encoding))
    assert read_text(tmp_path / "file") == "# ω\nmu = 0.01\n"


def test_a_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "file").write_bytes("mu = 0.01\n# Hénon".encode("cp1252"))
    with pytest.raises(CatalogError, match="line 2: byte 0xe9"):
        read_text(tmp_path / "file")
