"""The manual's examples run, its links lead somewhere, and it names everything public."""

import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

import cdta_gpu
from cdta_gpu.cli.commands import app
from cdta_gpu.config import schema  # noqa: F401 (defines the settings classes)
from cdta_gpu.config.loading import shipped_configs
from cdta_gpu.support.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run_on_public_names(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    assert "from cdta_gpu." not in code
    exec(compile(code, page.name, "exec"), {})


def test_the_tutorials_commands_run(tmp_path):
    """On the config that it writes, with few drops, users and tilts."""
    first, *others = "".join(blocks(ROOT / "docs/tutorial.md", "sh")).splitlines()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    shell = partial(subprocess.run, shell=True, cwd=tmp_path, env=environment, check=True)
    shell(first)
    config = yaml.safe_load((tmp_path / "my.yaml").read_text())
    config["array"]["downtilt_range_deg"] = [6, 7]
    config["channel"] |= {"drops": 16, "users": 2}
    config["search"] |= {"method": "guided", "budget": 70, "top_k": 1}
    config["system"] |= {"drops": 2, "users_per_sector": 1}
    (tmp_path / "my.yaml").write_text(yaml.safe_dump(config))
    shell("\n".join(["set -e", *others]))
    assert len((tmp_path / "beam.csv").read_text().splitlines()) == 1 + 96
    assert (tmp_path / "layout.mat").exists()


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "yaml")], ids=lambda p: p.name)
def test_config_examples_load(page):
    for block in blocks(page, "yaml"):
        settings = yaml.safe_load(block)
        size = {} if "mask" in settings.get("array", {}) else {"columns": 8, "rows": 12}
        assert cdta_gpu.load_config(settings | {"array": size | settings.get("array", {})})


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_command_config_and_export_is_documented():
    classes, names = [Settings], set()
    for kind in classes:
        classes += kind.__subclasses__()
        names |= set(kind.model_fields)
    names |= {*cdta_gpu.__all__, *shipped_configs()}
    names |= {f"cdta {command}" for command in get_command(app).commands}
    assert [name for name in names if not re.search(rf"[`.]{name}\b", MANUAL)] == []
