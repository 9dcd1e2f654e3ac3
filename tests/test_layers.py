"""Imports run one way, the framework knows no paper, and papers use public names alone."""

import ast
import collections
import functools
import graphlib
import re
import tomllib

import simstudy
from simstudy import reporting, theory

from commands import ROOT

# `compat` has no place in this order, since old releases left something in most layers.
LAYERS = [
    *(
        "version",
        "errors",
        "files",
        "notation",
        "plot_style",
        "smoothing",
        "theory",
        "datafile",
        "study",
        "results",
        "figures",
    ),
    *("report", "reporting", "papers", "workflow", "cli"),
]
# `Results` gives users one object for tables, plots and the report, so its methods call the layers above its own.
FACADE = ROOT / "simstudy/results/interface.py"
# For each library, the signs that a file uses an interface which the library does not promise to keep.
PRIVATE_INTERFACES = {
    "hydra-core": r"hydra\.(_internal|core)",
    "numba": r"numba\.core|_nrt",
    "llvmlite": r"llvmlite",
    "scikit-learn": r"_validate_params|_parameter_constraints",
}
PUBLIC = {"simstudy": simstudy.__all__, "simstudy.theory": theory.__all__, "simstudy.reporting": reporting.__all__}


def files(layer):
    return [*ROOT.glob(f"simstudy/{layer}.py"), *ROOT.glob(f"simstudy/{layer}/**/*.py")]


@functools.cache
def nodes(path):
    return list(ast.walk(ast.parse(path.read_bytes())))


def imports(path):
    """Each (module, name) that the file imports from this package."""
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("simstudy"):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names if alias.name.startswith("simstudy"))


def test_every_module_has_a_layer():
    entries = {path.stem for path in (ROOT / "simstudy").iterdir() if path.suffix == ".py" or path.is_dir()}
    assert {entry for entry in entries if not entry.startswith("__")} == {*LAYERS, "compat"}


def test_imports_run_one_way():
    upward = [
        (path.name, module, name)
        for rank, layer in enumerate(LAYERS)
        for path in files(layer)
        for module, name in imports(path)
        if f"{module}.{name}".split(".")[1] in LAYERS[rank + 1 :]
        and (path != FACADE or not re.search(r"\.(figures|report)\.", module))
    ]
    assert upward == []


def test_the_numerics_know_kernels_but_no_estimator():
    above = r"simstudy\.smoothing\.(local|spline|plot)"
    found = [
        path.name for path in files("smoothing/numerics") for module, _ in imports(path) if re.match(above, module)
    ]
    assert found == []


def test_the_framework_knows_no_paper():
    words = r"Cheng|Marron|m̂_|m̃|simstudy\.theory|import theory"
    layers = ("study", "results", "figures", "report", "workflow")
    assert [path.name for layer in layers for path in files(layer) if re.search(words, path.read_text())] == []


def test_only_papers_import_papers():
    others = [path for layer in LAYERS if layer != "papers" for path in files(layer)]
    assert [path.name for path in others for module, name in imports(path) if "papers" in f"{module}.{name}"] == []


def private_uses(path):
    """The private modules, names, keywords and attributes of other libraries that the file mentions."""
    for node in nodes(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in (f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names):
                if not name.startswith("simstudy") and re.search(r"\._[^_]|^(hydra|numba)\.core|^llvmlite", name):
                    yield name
        elif isinstance(node, ast.Call):
            yield from (each.arg for each in node.keywords if re.match("_nrt|_[a-z]+_[a-z]", each.arg or ""))
            if ast.unparse(node.func) in ("getattr", "hasattr") and re.match("'_[^_]", ast.unparse(node.args[1])):
                yield node.args[1].value


def test_a_library_has_an_upper_bound_if_we_use_its_private_interfaces():
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bounded = [re.match(r"[\w-]+", line)[0] for line in requirements if "<" in line]
    allowed = "|".join(["_asdict|_fields", *(PRIVATE_INTERFACES.get(name, "^$") for name in bounded)])
    used = {name for path in (ROOT / "simstudy").rglob("*.py") for name in private_uses(path)}
    assert {"_validate_params", "_nrt", "numba.core.cgutils"} <= used
    assert [name for name in used if not re.search(allowed, name)] == []


def test_papers_use_public_names_alone():
    private = [
        (path.name, module, name)
        for path in files("papers")
        for module, name in imports(path)
        if not module.startswith(f"simstudy.papers.{path.relative_to(ROOT).parts[2]}")
        and name not in [*PUBLIC.get(module, ()), "reporting"]
    ]
    assert private == []


def test_no_module_touches_anothers_private_names():
    touched = []
    for path in (ROOT / "simstudy").rglob("*.py"):
        touched += [(path.name, name) for _, name in imports(path) if re.match("_[^_]", name or "")]
        own = {node.name for node in nodes(path) if isinstance(node, ast.FunctionDef)}
        own |= {
            node.target.id for node in nodes(path) if isinstance(node, ast.AnnAssign) and hasattr(node.target, "id")
        }
        own |= {
            node.attr for node in nodes(path) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        }
        own |= {"_asdict", "_replace", "_fields", "_exit", "_getframe"}  # public, despite their names
        for node in (node for node in nodes(path) if isinstance(node, ast.Attribute)):
            if (
                re.match("_[^_]", node.attr)
                and node.attr not in own
                and ast.unparse(node.value) not in ("self", "super()")
            ):
                touched.append((path.name, node.attr))
    assert touched == []


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def test_there_are_no_import_cycles():
    """Imports inside functions count too. The package's own __init__ only names the public interface."""
    paths = {module_name(path): path for path in (ROOT / "simstudy").rglob("*.py")}
    graph = {
        importer: {f"{module}.{name}" if f"{module}.{name}" in paths else module for module, name in imports(path)}
        for importer, path in paths.items()
        if importer != "simstudy"
    }
    graphlib.TopologicalSorter(graph).prepare()  # raises an error that lists the modules of a cycle


def test_no_two_classes_share_a_name():
    homes = collections.defaultdict(list)
    for path in (ROOT / "simstudy").rglob("*.py"):
        for node in nodes(path):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module_name(path))
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
