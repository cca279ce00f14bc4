"""The code in the README, the manual and the examples runs."""

import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from helpers import DATA, ROOT, needs_data

PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    exec(compile(code, page.name, "exec"), {})
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
        assert all(ax.get_ylabel() and ax.has_data() for ax in plt.figure(number).axes)
    plt.close("all")


def run_example(name, folder, *arguments):
    command = [sys.executable, ROOT / "examples" / name, "--output", folder, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert list(folder.glob("*.png"))
    return result


@pytest.mark.parametrize("name", sorted(script.name for script in ROOT.glob("examples/[a-z]*.py")))
def test_example(name, tmp_path):
    assert "Warning" not in run_example(name, tmp_path).stderr


@needs_data
def test_from_a_csv_to_c_in_one_command(tmp_path):
    result = run_example(
        "wave_energy.py",
        tmp_path,
        DATA / "wec" / "cylinder_heave.csv",
        "--mass=241.761",
        "--stiffness=3764.577",
    )
    assert "proven" in result.stdout
    assert (tmp_path / "estimator.c").exists()
