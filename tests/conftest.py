import pytest
from support.commands import install_toy_stages
from support.toy_stages import garden


@pytest.fixture
def toy_folder(tmp_path, tmp_path_factory, monkeypatch):
    """The present folder, holding garden.toml."""
    install_toy_stages(tmp_path_factory.mktemp("site"), monkeypatch)
    monkeypatch.chdir(tmp_path)
    garden(tmp_path)
    return tmp_path
