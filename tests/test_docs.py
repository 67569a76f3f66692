"""The manual's examples run as they stand. The bench and retraining pages have their own tests."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import controller.cli
import trainer.cli

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M)


def execute(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True}
    done = subprocess.run(command, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(tmp_path, page):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    execute([sys.executable, "example.py"], tmp_path)


@pytest.mark.parametrize("page", ["first-run.md", "config.md", "formats.md"])
def test_shell_examples(tmp_path, page):
    for text in blocks(page, "toml"):
        (tmp_path / text.split()[1]).write_text(text, "utf-8")
    execute(["bash", "-ec", "\n".join(blocks(page, "sh"))], tmp_path)
    assert list(tmp_path.glob("**/report.html"))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", PAGES[page].read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / (name or page)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [page for page in PAGES if f"docs/{page}" not in readme] == ["README.md"]


@pytest.mark.parametrize(
    "app", [controller.cli.app, trainer.cli.app], ids=["controller", "trainer"]
)
def test_every_command_and_flag_says_what_it_is_for(app):
    for name, command in typer.main.get_command(app).commands.items():
        assert command.help, name
        assert all(parameter.help for parameter in command.params), name
