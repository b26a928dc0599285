"""The engine says what each rule is, and the pages that it cites can be found."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
MODULES = sorted((ROOT / "engine" / "stressgrid_engine").glob("*.py"))
CITATION = re.compile(r'(?:"([^"]+)" in )?(docs/[\w/-]+\.md)')


def test_every_public_function_has_a_docstring():
    # The calendar's functions only pass a question on to a `Calendar`.
    documented = {
        f"{module.stem}.{node.name}": bool(ast.get_docstring(node))
        for module in MODULES
        for node in ast.parse(module.read_text()).body
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_") and module.stem != "calendar"
    }
    assert "headroom.fund_test" in documented
    assert [name for name, has_one in documented.items() if not has_one] == []


def test_every_page_and_heading_that_is_cited_exists():
    cited = {found for module in MODULES for found in CITATION.findall(" ".join(module.read_text().split()))}
    assert ("Verdict", "docs/reference/method.md") in cited
    for heading, page in sorted(cited):
        headings = re.findall(r"^#+ (.+?)†?$", (ROOT / page).read_text(), re.MULTILINE)
        assert not heading or heading in headings, f"{page} has no heading {heading!r}"
