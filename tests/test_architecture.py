import ast
from graphlib import TopologicalSorter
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
    {"cli", "compat", "_accessors", "_loading", "_xarray"},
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


def _module(path):
    return ("pvrbf", *path.relative_to(PACKAGE).with_suffix("").parts)[
        : -1 if path.stem == "__init__" else None
    ]


MODULES = {_module(path): path for path in PACKAGE.rglob("*.py")}


@pytest.mark.parametrize("depth", [3, None], ids=["folders", "files"])
def test_there_is_no_import_circle(depth):
    """Lazy imports and those for type checkers count too. Folders are those of model/ and mesh/."""
    graph = {}
    for own, path in MODULES.items():
        for name in imported(path) if own[1:] and (not depth or own[1] in ("model", "mesh")) else ():
            other = tuple(name) if tuple(name) in MODULES else tuple(name[:-1])
            if other in MODULES and other[:depth] != own[:depth]:
                graph.setdefault(own[:depth], set()).add(other[:depth])
    TopologicalSorter(graph).prepare()


def test_no_package_reaches_into_the_private_attributes_of_another():
    defined, reached = {}, []
    for own, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Store):
                foreign = ast.unparse(node.value) not in ("self", "cls", "sys", "super()")
                if foreign and node.attr.startswith("_") and not node.attr.endswith("_"):
                    reached.append((own, node.attr))
            elif isinstance(node, ast.FunctionDef | ast.Attribute | ast.AnnAssign):
                name = getattr(node, "name", None) or ast.unparse(getattr(node, "target", node))
                defined.setdefault(own[:2], set()).add(name.rpartition(".")[2])
    ours = set().union(*defined.values())
    assert not [(own, name) for own, name in reached if name in ours - defined[own[:2]]]
    # The model's own name for its insides is so common that other packages may define it too.
    assert not [own for own, name in reached if name == "_parts" and own[1] != "model"]
