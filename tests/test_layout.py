import ast

from cases import ROOT

ORDER = [
    *("geometry", "recovery", "model", "forward", "prepare", "observe", "experiment", "curve", "paper", "fit"),
    *("inverse", "io", "plot", "study", "examples", "cli"),
]
PACKAGE = ROOT / "fem_inverse"


def imported_packages(path):
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom | ast.Import):
            names = [node.module or ""] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            yield from (name.split(".")[1] for name in names if name.startswith("fem_inverse."))


def test_imports_point_one_way():
    assert sorted(ORDER) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    backward = [
        (str(path.relative_to(PACKAGE)), other)
        for i, package in enumerate(ORDER)
        for path in (PACKAGE / package).rglob("*.py")
        for other in imported_packages(path)
        if other in ORDER[i + 1 :]
    ]
    assert backward == []


def test_the_forward_solver_never_sees_the_data():
    assert [path.name for path in (PACKAGE / "forward").glob("*.py") if "model.data" in path.read_text()] == []
