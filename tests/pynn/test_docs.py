"""The manual's code runs, its links lead somewhere, and every public name is explained."""

import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import main

import pyNN_ifmem as sim
from pyNN_ifmem.runtime.options import OWN

ROOT = Path(__file__).parents[2]
IN_REAL_TIME = [pytest.mark.slow, pytest.mark.filterwarnings("default::pyNN_ifmem.ChipWarning")]
PAGES = [
    pytest.param(page, id=page.name, marks=IN_REAL_TIME * (page.stem in ("tutorial", "boards")))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
]


@pytest.mark.parametrize("page", PAGES)
def test_a_page(page, in_scratch):
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists()
    runpy.run_path(ROOT / "docs" / "tools" / "pages.py")["follow"](page)


def test_every_public_name_has_a_docstring():
    for module in (sim, sim.analysis):
        for name in module.__all__:
            public = getattr(module, name)
            assert inspect.ismodule(public) or inspect.getdoc(public), name
    assert re.search(r"tau_m +20.0 ms", sim.IF_curr_exp.__doc__)


def test_setup_shows_and_explains_every_option():
    assert set(inspect.signature(sim.setup).parameters) == {*OWN, "extra_params"}
    assert all(f"\n{name} " in inspect.getdoc(sim.setup) for name in OWN)


def test_analysis_needs_no_second_import():
    script = "import pyNN_ifmem as sim; sim.analysis.sweep; assert not hasattr(sim, 'other')"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_command_knows_its_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"ifmem {sim.__version__}\n"
