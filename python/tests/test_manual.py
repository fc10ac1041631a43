"""The code in the manual."""

import re
import subprocess
import sys
from pathlib import Path

from support import CHECKOUT, environment
from vendor import SECRET, Vendor

PAGES = ["README.md", "python/README.md", "docs/python.md"]


def write_blocks(folder: Path) -> list[str]:
    """A block that starts with a file's name gets that name."""
    text = "".join((CHECKOUT / page).read_text() for page in PAGES)
    names = []
    for number, block in enumerate(re.findall(r"```python\n(.*?)```", text, re.DOTALL)):
        named = re.match(r"# (\w+\.py)\n", block)
        names.append(named[1] if named else f"block_{number}.py")
        (folder / names[-1]).write_text(block)
    return names


def python(folder: Path, *arguments: str, **variables: str) -> str:
    command, variables = [sys.executable, *arguments], environment(**variables)
    result = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_service_runs_and_its_test_passes(vendor: Vendor, tmp_path: Path) -> None:
    write_blocks(tmp_path)
    assert "1 passed" in python(tmp_path, "-m", "pytest", "-W", "error")
    serve = "import shop; print(shop.basket_limit(shop.start_flags(), 'ada', 'pro'))"
    assert python(tmp_path, "-c", serve, GROWTHBOOK_KEY=SECRET, GROWTHBOOK_URL=vendor.url) == "20\n"


def test_all_of_it_has_the_right_names_and_types(tmp_path: Path) -> None:
    """The other blocks would call the vendors' hosts."""
    names = write_blocks(tmp_path)
    assert f"no issues found in {len(names)}" in python(tmp_path, "-m", "mypy", "--strict", *names)
