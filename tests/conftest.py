import gc

import pytest
from support.commands import install_toy_stages
from support.toy_stages import garden

# numba and sympy make millions of objects that live long, and Python would search them for garbage again and again.
gc.set_threshold(100_000)


@pytest.fixture
def toy_folder(tmp_path, tmp_path_factory, monkeypatch):
    """The present folder, holding garden.toml."""
    install_toy_stages(tmp_path_factory.mktemp("site"), monkeypatch)
    monkeypatch.chdir(tmp_path)
    garden(tmp_path)
    return tmp_path
