"""Sphinx's settings for `make docs`, and the pages that are generated for the site.

The front page is the README. The API reference comes from the docstrings, in the groups that
`reference.md` lists, and each script in `demos/` becomes a lesson.
"""

import ast
import re
import shutil
from pathlib import Path

import fem_curves as fc

DOCS = Path(__file__).parent
DEMOS, GENERATED = DOCS.parent / "demos", DOCS / "generated"

project, release = "fem_curves", fc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme, html_title, html_show_copyright = "furo", f"fem_curves {release}", False
default_role = "code"
myst_enable_extensions, myst_fence_as_directive = ["dollarmath", "html_image"], ["math"]
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints, autodoc_inherit_docstrings = "bysource", "none", False
napoleon_use_ivar = True


def write_api_reference() -> None:
    """Write one page for each row of the first table in `reference.md`."""
    table = (
        (DOCS / "reference.md").read_text().partition("\n## Python names")[2].partition("\n#")[0]
    )
    pages = []
    for topic, listed in re.findall(r"(?m)^\| (.+?) \| (`.+) \|$", table):
        title = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", topic)
        lines = [title, "=" * len(title)]
        for name in re.findall(r"`([\w.]+)`", listed):
            module, _, last = name.rpartition(".")
            is_class = isinstance(getattr(getattr(fc, module) if module else fc, last), type)
            lines.append(f"\n.. auto{'class' if is_class else 'function'}:: fem_curves.{name}")
            lines += ["   :members:"] * is_class
            lines += ["   :inherited-members:"] * (last in ("Result", "Pieces"))
        pages.append("api-" + re.sub(r"\W+", "-", title.lower()))
        (GENERATED / f"{pages[-1]}.rst").write_text("\n".join(lines) + "\n")
    introduction = "Every public name, from its docstring. `fc` stands for `fem_curves`."
    (GENERATED / "api.md").write_text(f"# API reference\n\n{introduction}\n\n{contents(pages)}")


def write_lessons() -> None:
    """Write a page for each demo: its docstring as the text, and then its code."""
    scripts = sorted(DEMOS.glob("*.py"), key=lambda path: (path.stem != "first_run", path.stem))
    for script in scripts:
        source = script.read_text()
        tree = ast.parse(source)
        summary, _, text = (ast.get_docstring(tree) or "").partition("\n")
        code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
        (GENERATED / f"{script.stem}.md").write_text(
            f"# {summary.rstrip('.')}\n{text}\n\n"
            f"Run it with `python demos/{script.name}`, or "
            f"{{download}}`download it <../../demos/{script.name}>`.\n\n```python\n{code}\n```\n"
        )
    introduction = "Each lesson is a script in `demos/` that you can run and change."
    (GENERATED / "lessons.md").write_text(
        f"# Lessons\n\n{introduction}\n\n{contents([script.stem for script in scripts])}"
    )


def contents(pages: list[str], option: str = ":maxdepth: 1") -> str:
    return "\n".join(["```{toctree}", option, "", *pages, "```", ""])


def adapt_page(app, name: str, source: list[str]) -> None:
    """Use the README as the front page, and send links to demos to their lessons."""
    if name == "index":
        readme = (DOCS.parent / "README.md").read_text()
        readme = re.sub(r"\]\((?!docs/|http|#)", "](../", readme)
        pages = re.findall(r"(?m)^\| \[.*?\]\(docs/([\w-]+)\.md\)", readme)
        pages.insert(1, "generated/lessons")
        pages.append("generated/changelog")
        pages.insert(pages.index("reference"), "generated/api")
        source[0] = re.sub(r'(\(|")docs/', r"\1", readme) + "\n" + contents(pages, ":hidden:")
    source[0] = re.sub(r"\]\(\.\./demos/(\w+)\.py\)", r"](generated/\1.md)", source[0])
    source[0] = source[0].replace("](../CHANGELOG.md", "](generated/changelog.md")
    source[0] = source[0].replace("](../README.md", "](index.md")
    source[0] = source[0].replace("](../demos)", "](generated/lessons.md)")
    source[0] = source[0].replace("API reference on the site", "[API reference](generated/api.md)")


def escape_bars(app, what, name, thing, options, lines: list[str]) -> None:
    """In a docstring, |x| is a norm, and not a substitution of reStructuredText."""
    for k, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[k] = re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line)


def setup(app) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    write_api_reference()
    write_lessons()
    changelog = (DOCS.parent / "CHANGELOG.md").read_text()
    (GENERATED / "changelog.md").write_text(changelog.replace("](docs/", "](../"))
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", escape_bars)
