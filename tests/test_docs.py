import re

from cases import ROOT

import fem_inverse as fi

PYTHON_PAGE = (ROOT / "docs" / "python.md").read_text()


def test_the_python_page_runs():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PYTHON_PAGE, re.DOTALL)), names)
    assert names["result"].converged and not names["result"].warnings


def test_every_public_name_exists_and_is_documented():
    assert [name for name in fi.__all__ if not getattr(fi, name) or f"`{name}" not in PYTHON_PAGE] == []


def test_every_warning_code_is_documented():
    source = "".join(path.read_text() for path in (ROOT / "fem_inverse").rglob("*.py"))
    guide = (ROOT / "docs" / "guide.md").read_text()
    codes = set(re.findall(r'(?:Notice|Shortfall)\(\s*"([\w-]+)"', source))
    assert len(codes) > 10 and [code for code in codes if f"`{code}`" not in guide] == []
