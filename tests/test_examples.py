"""The example notebook runs, and results draw themselves in it."""

import ast
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import cdta_gpu
from cdta_gpu.report.run_answer import run_answer
from cdta_gpu.report.wording import stress_groups

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tensor-to-layout.ipynb"


def test_the_notebook_goes_from_a_tensor_to_an_export_on_public_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = [x for x in json.loads(NOTEBOOK.read_bytes())["cells"] if x["cell_type"] == "code"]
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    code = "\n".join("".join(cell["source"]) for cell in cells)
    nodes = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Attribute)]
    used = {node.attr for node in nodes if getattr(node.value, "id", "") == "cdta_gpu"}
    assert {"run", "sweep", "export"} <= used <= set(cdta_gpu.__all__)
    assert "from cdta_gpu" not in code

    with pytest.warns(UserWarning, match="downtilt of .* is fixed in the feed"):
        exec(compile(code, NOTEBOOK.name, "exec"), names := {})
    result, swept = names["result"], names["swept"]
    exported = cdta_gpu.evaluate(names["config"], "layout.csv", channels=names["channels"])
    assert exported.layouts[0].layout == result.best.layout
    assert (tmp_path / "layout-weights.csv").exists()

    assert ElementTree.fromstring(result.best.layout._repr_svg_()).tag.endswith("svg")
    shown = result._repr_html_()
    assert f"<b>{run_answer(result).decision}</b>" in shown
    assert (shown.count("<svg"), shown.count("<tr>")) == (2, 1 + len(stress_groups(result)))
    shown = swept._repr_html_()
    assert "From 4 to 12 transceivers" in shown
    assert (shown.count("<img"), shown.count("<svg"), shown.count("<tr>")) == (1, 3, 4)
