import ast
from pathlib import Path

import pytest

import pvrbf

PACKAGE = Path(pvrbf.__file__).parent
LAYERS = [
    {"runtime"},
    {"kernels", "geometry"},
    {"summation"},
    {"solvers"},
    {"model"},
    {"bases"},
    {"diagnostics"},
    {"io"},
    {"mesh", "gridding", "surface"},
    {"cli", "compat", "_accessors", "_xarray"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "own", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")})
)
def test_imports_point_down(own):
    layer = own.removesuffix(".py")
    for path in (PACKAGE / own).rglob("*.py") if layer == own else [PACKAGE / own]:
        for top, *rest in imported(path):
            if top == "pvrbf" and rest[:1] != [layer]:
                # The package itself offers the three jobs, which only the shells may call.
                reached = LEVEL.get(rest[0] if rest else "", LEVEL["mesh"])
                assert reached < LEVEL[layer] or rest == ["__version__"], f"{path} imports {rest}"
            if LEVEL[layer] < LEVEL["io"]:
                assert top not in ("pyvista", "vtk", "vtkmodules", "xarray", "pandas"), (
                    f"{path} imports {top}"
                )


def test_every_public_name_loads_and_is_typed_and_documented():
    assert {name for *_, name in imported(PACKAGE / "__init__.pyi")} == set(pvrbf.__all__)
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in pvrbf.__all__:
        assert getattr(pvrbf, name).__doc__
        assert f":: pvrbf.{name}\n" in reference
