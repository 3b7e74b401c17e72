"""Catalogs on an object store and on a web server."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal
from support.catalogs import TOY, atlas_of, linear_torus, run_command, toy_catalog, toy_rows, write_catalog
from support.commands import torusweep
from support.servers import s3_server, web_server

from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Column, Table
from torusweep.catalogs.storage import lease
from torusweep.catalogs.storage.remote import CLAIM_KEY, ObjectStore
from torusweep.catalogs.writer import CatalogWriter

pytestmark = pytest.mark.slow

SMALL = Table("tori", "torus", (Column("jacobi", "Jacobi constant"),))


@pytest.fixture(scope="module")
def s3():
    with s3_server() as files:
        yield files


@pytest.fixture
def url(s3, tmp_path, monkeypatch):
    monkeypatch.setenv("TORUSWEEP_WORK_DIR", str(tmp_path))
    return f"s3://atlas/{tmp_path.name}/a b.zarr"


def write(url, *values):
    return write_catalog(url, [SMALL], [("tori", {"jacobi": np.array(values)})])


def assert_holds(url, *values):
    assert_array_equal(Catalog(url).query("tori")["jacobi"], values)
    assert_array_equal(xarray.open_zarr(url, group="tori")["jacobi"], values)
    assert Catalog(url).damage() == []


def test_both_spellings_of_the_keys_are_plain_zarr(url, s3):
    for chunk in ("c.0.0", "c/0/0"):
        catalog = toy_catalog(url)
        assert s3.exists(f"{url}/tori/nodes/{chunk}")
        assert len(s3.find(url)) == 2 + 2 * 9
        for dataset in (catalog.query("tori", columns=list(toy_rows())), xarray.open_zarr(url, group="tori")):
            for name, values in toy_rows().items():
                assert_array_equal(dataset[name], values)


@pytest.mark.parametrize("last", ["tori/jacobi/c/0", "tori/jacobi/zarr.json", "zarr.json"])
def test_a_writer_that_dies_leaves_a_whole_catalog(url, s3, monkeypatch, last):
    write(url, 1.0, 2.0)
    put = ObjectStore.put
    written = []

    def until_death(real):
        def call(store, *arguments):
            if last in written:
                raise CatalogError("dead")
            written.append(arguments[0] if real is put else None)
            return real(store, *arguments)

        return call

    with monkeypatch.context() as patch:
        for method in ("put", "swap", "delete"):
            patch.setattr(ObjectStore, method, until_death(getattr(ObjectStore, method)))
        if last == "zarr.json":
            write(url, 3.0)
        else:
            with pytest.raises(CatalogError, match="dead"):
                write(url, 3.0)
    assert_holds(url, *([3.0] if last == "zarr.json" else [1.0, 2.0]))
    with pytest.raises(CatalogError, match="its claim lapses"):
        write(url, 4.0)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0)
    with CatalogWriter(url, [SMALL], {}):
        pass
    assert Catalog(url).damage() == []
    assert len(s3.find(url)) == 4


def test_a_second_writer_is_refused_for_the_whole_run(url, tmp_path, monkeypatch):
    with workspace_of(url).locked():
        monkeypatch.setenv("TORUSWEEP_WORK_DIR", str(tmp_path / "another machine"))
        with pytest.raises(CatalogError, match="another run"), workspace_of(url).locked():
            pass
        with pytest.raises(CatalogError, match="has not finished"):
            Catalog(url)
        write(url, 1.0)
    assert_holds(url, 1.0)


def test_a_dead_runs_claim_does_not_block_its_workspace(url, s3):
    with workspace_of(url).locked():
        claim = s3.cat(f"{url}/{CLAIM_KEY}")
    s3.pipe({f"{url}/{CLAIM_KEY}": claim, f"{url}/tori/old/c.0": b"half"})
    with workspace_of(url).locked():
        write(url, 1.0)
    assert len(s3.find(url)) == 4


def test_a_writer_that_lost_its_claim_cannot_commit(url, s3):
    write(url, 1.0)
    with CatalogWriter(url, [SMALL], {}) as writer:
        claim = {"owner": "other", "pid": 1, "host": "other", "time": time.time()}
        s3.pipe(f"{url}/{CLAIM_KEY}", json.dumps(claim).encode())
        with pytest.raises(CatalogError, match="another run has taken"):
            writer.commit()
    assert_holds(url, 1.0)


def test_a_claim_is_made_only_once(url):
    store = ObjectStore(url)
    assert store.swap(CLAIM_KEY, None, b"first")
    assert not store.swap(CLAIM_KEY, None, b"second")
    assert store.get(CLAIM_KEY) == b"first"


@pytest.mark.parametrize("key", ["", "/notes.txt", "/zarr.json", "/tori/jacobi/c.0"])
def test_other_objects_are_never_overwritten(url, s3, key):
    s3.pipe(url + key, b"{}")
    with pytest.raises(CatalogError, match="not overwritten"):
        write(url, 1.0)
    assert [s3.cat_file(path) for path in s3.find(url)] == [b"{}"]


def test_the_commands_work_and_find_damage(url, s3, monkeypatch, capsys, tmp_path):
    atlas_of(url, tori=[linear_torus()])
    monkeypatch.chdir(tmp_path)
    for command in (["verify", url], ["status", url], ["plot", url], ["merge", url, url, "-o", url]):
        assert run_command(monkeypatch, capsys, *command)[0] == 0
    s3.rm(f"{url}/tori/jacobi/c/0")
    s3.pipe(f"{url}/tori/period/c/0", b"noise")
    code, out, _ = run_command(monkeypatch, capsys, "verify", url)
    assert code == 1 and "jacobi/c/0 is missing" in out and "period/c/0 fails its checksum" in out
    code, _, error = run_command(monkeypatch, capsys, "query", url, "tori", "--columns", "jacobi")
    assert code == 2 and "is missing" in error


@pytest.mark.usefixtures("toy_folder")
def test_a_survey_is_written_and_then_widened(url, s3):
    """By hand: the seed v grows the leaves 10 v and 10 v + 1."""
    for seeds, tasks in ((2, "3 tasks computed, 0 reused"), (3, "2 tasks computed, 2 reused")):
        done = torusweep("run", "garden.toml", "-o", url, "--workers", "1", "--set", f"sown.count={seeds}")
        assert (done.returncode, tasks in done.stdout) == (0, True), done.stdout + done.stderr
        leaves = xarray.open_zarr(url, group="leaves")["value"]
        assert_array_equal(leaves, [10, 11, 20, 21, 30, 31][: 2 * seeds])
    assert Catalog(url).damage() == []
    assert not s3.exists(f"{url}/{CLAIM_KEY}")


def test_a_missing_bucket_is_named(s3):
    with pytest.raises(CatalogError, match="bucket does not exist"):
        write("s3://absent/x.zarr", 1.0)


def test_a_static_server_is_read_and_never_written(tmp_path):
    local = toy_catalog(tmp_path / "a b.zarr")
    with web_server(tmp_path) as root:
        url = f"{root}/a b.zarr/"
        assert Catalog(url).query("tori", where="stable").identical(local.query("tori", where="stable"))
        (local.path / "tori/jacobi/c.0").unlink()
        with pytest.raises(CatalogError, match="is missing"):
            Catalog(url).query("tori")
        with pytest.raises(CatalogError, match="there is no catalog"):
            Catalog(f"{root}/other.zarr")
        with pytest.raises(CatalogError, match="can only be read"):
            CatalogWriter(url, [TOY], {})


def test_the_extra_is_named_and_local_queries_do_without_it(tmp_path):
    script = """if True:
        import sys
        sys.modules["s3fs"] = None
        from torusweep.catalogs.reader import Catalog
        Catalog(sys.argv[1]).row("tori", 0)
        assert not {"fsspec", "urllib.request"} & set(sys.modules)
        Catalog("s3://atlas/x.zarr")
    """
    command = [sys.executable, "-c", script, toy_catalog(tmp_path / "toy.zarr").path]
    assert "torusweep[s3]" in subprocess.run(command, capture_output=True, text=True, timeout=60).stderr
