import subprocess
import sys

import pytest

from torusweep.cluster.errors import WorkspaceError
from torusweep.cluster.workspace import Workspace

HOLDER = """
import pathlib, sys
from torusweep.cluster.workspace import Workspace
workspace = Workspace(pathlib.Path(sys.argv[1]))
with workspace.locked():
    workspace.write_status({})
    print(flush=True)
    input()
"""


def test_a_second_writer_is_refused_until_the_first_dies(tmp_path):
    workspace = Workspace(tmp_path / "work")
    command = [sys.executable, "-c", HOLDER, workspace.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert workspace.is_locked()
        with pytest.raises(WorkspaceError, match=f"process {holder.pid}"), workspace.locked():
            pass
        holder.kill()
    assert not workspace.is_locked()
    with workspace.locked():
        assert workspace.is_locked()


def test_a_folder_that_holds_something_else_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(WorkspaceError, match="something else"), Workspace(tmp_path).locked():
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
