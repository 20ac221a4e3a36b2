"""The ```python blocks of each page run in order, in an empty folder. Blocks marked ```py are only shown."""

import re
import sys
import textwrap
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from inla_py.latent import KINDS
from inla_py.likelihoods import FAMILIES

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^ *```python\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.fixture
def session(tmp_path, monkeypatch):
    """A reader's namespace. What a page registers or draws does not outlast it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "reader", types.ModuleType("reader"))
    registers = [(register, dict(register)) for register in (KINDS, FAMILIES)]
    yield vars(sys.modules["reader"])
    plt.close("all")
    for register, before in registers:
        register.clear()
        register.update(before)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_code_on_the_page_runs(page, session):
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block that the pattern misses would never run"
    for block in blocks:
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback gives the page's own line
        exec(compile(padding + textwrap.dedent(block[1]), str(page), "exec"), session)
