"""The site: the README, the pages in this folder, the notebooks as stored, and the API from the docstrings.

    sphinx-build --fail-on-warning --conf-dir docs . docs/site/html

The pages stay plain Markdown. What only the site needs, its contents and the API's entries, is added here as they are
read. A broken link or anchor is a warning, and so fails the build.
"""

import re
from importlib import import_module
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.shell import BashLexer

import simstudy

ROOT = Path(__file__).parents[1]

project = "simstudy"
release = simstudy.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/*.md", "notebooks", "notebooks/*.ipynb"]
exclude_patterns = ["docs/site"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that prices are no formulas
myst_dmath_allow_space = False
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_output_stderr = "remove"
suppress_warnings = ["misc.highlighting_failure"]
smartquotes = False  # or --flags would get a dash

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
add_module_names = False

html_theme = "furo"
html_title = f"simstudy {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_math_renderer = "mathml"


def add_contents(app, name, source):
    """List every page in the sidebar, in the groups and the order of the README's tables."""
    if name != root_doc:
        return
    groups = {}
    for caption, rows in re.findall(r"^\| ([\w ]+) \|.*\n((?:\|.*\n)+)", source[0].split("## Manual")[-1], re.M):
        groups[caption] = re.findall(r"\]\((docs/[\w-]+)\.md", rows)
    groups["Notebooks"] = sorted(page for page in app.env.found_docs if page.startswith("notebooks/"))
    for caption, names in groups.items():
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *names, "```", ""])


def add_entries(app, name, source):
    """Under each heading of the API page that names a module, document all its public objects."""
    if name == "docs/api":
        source[0] = re.sub(r"^## `([\w.]+)`\n.*?(?=^## |\Z)", with_entries, source[0], flags=re.M | re.S)


def with_entries(section):
    module = import_module(section[1])
    lines = [section[0], "```{eval-rst}", f".. module:: {module.__name__}", ""]
    for name in sorted(module.__all__, key=str.lower):
        value = getattr(module, name)
        if isinstance(value, type):
            inherited = ":inherited-members: BaseEstimator, BaseException, RegressorMixin, tuple"
            lines += [f".. autoclass:: {name}", "   :members:", f"   {inherited}", ""]
        elif callable(value):
            lines += [f".. autofunction:: {name}", ""]
    return "\n".join([*lines, "```", "", ""])


def skip_scikit_learn(app, what, name, member, skip, options):
    """It gives every estimator methods such as set_fit_request, which its own manual explains."""
    is_theirs = name == "set_params" or str(getattr(member, "__module__", "")).startswith("sklearn")
    return True if is_theirs else None


def keep_bars(app, what, name, documented, options, lines):
    """|x| is an absolute value, which reStructuredText would take for a substitution."""
    prose = lines.index("Examples") if "Examples" in lines else len(lines)
    lines[:prose] = [line.replace("|", r"\|") for line in lines[:prose]]


def adapt_links(app, name, source):
    """A link to a folder or a table of the repository has no page to go to. One to nothing is left to fail."""

    def adapted(link):
        target = (ROOT / name).parent.joinpath(link["path"]).resolve()
        if target == ROOT / "notebooks":
            return f"[{link['text']}](/notebooks/{min(target.glob('*.ipynb')).name})"
        if target.is_dir():
            return link["text"]
        if target.is_file() and target.is_relative_to(ROOT / "results"):
            return f"[{link['text']}](path:{link['path']})"
        return link[0]

    source[0] = re.sub(r"(?<!!)\[(?P<text>[^][]+)\]\((?P<path>[\w./-]+)\)", adapted, source[0])


def inline_mathml(writer, node):
    """Browsers draw MathML themselves, so the formulas need no script and no network."""
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_mathml(writer, node):
    writer.body.append(f'<div class="math-wrapper">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def write_front_page(app, error):
    if error is None:
        (app.outdir / "index.html").write_bytes((app.outdir / "README.html").read_bytes())


def setup(app):
    app.add_html_math_renderer("mathml", (inline_mathml, None), (block_mathml, None))
    for step in (add_contents, add_entries, adapt_links):
        app.connect("source-read", step)
    app.connect("autodoc-skip-member", skip_scikit_learn)
    app.connect("autodoc-process-docstring", keep_bars, priority=100)
    app.add_lexer("console", BashLexer)
    app.connect("build-finished", write_front_page)
