"""The examples of the manual, run as they are printed, and its links."""

import re
import shlex
from pathlib import Path

import pytest
from support.commands import torusweep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("models", "connections", "transfers")),
        *(pytest.param(f"docs/{name}.md", marks=pytest.mark.slow) for name in ("tutorial", "architecture")),
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, text = {}, (ROOT / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)  # noqa: S102 (our own manual)
        elif language == "toml":
            Path("halos.toml").write_text(code)
        elif language != "text":
            for line in code.splitlines():
                result = torusweep(*shlex.split(line)[1:])
                assert result.returncode == 0 and result.stdout, (line, result.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^):#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                file,
                anchor,
            )
