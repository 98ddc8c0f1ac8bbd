"""What MkDocs needs to make a site of pages that also read well as plain Markdown.

It takes in the pages that lie outside docs/, lists the configs' keys, and sets the equations as
MathML, so that the site loads nothing from the network.
"""

import html
import logging
import posixpath
import re
from itertools import takewhile
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

log = logging.getLogger("mkdocs.hooks")

ROOT = Path(__file__).parents[2]
OUTSIDE_PAGES = ("CONTRIBUTING.md", "checkpoints/*.md")
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")
_CONFIGS = re.compile(r"^<!-- configs: (.+) -->$", re.MULTILINE)
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    """Add the pages that lie outside docs/, under their own paths."""
    for pattern in OUTSIDE_PAGES:
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """Point each link at its page's place in the site, and fill in the configs."""
    folder = Path(page.file.abs_src_path).parent

    def in_site(link):
        target = (folder / link[0]).resolve().relative_to(ROOT.resolve()).as_posix()
        return posixpath.relpath(
            target.removeprefix("docs/"), posixpath.dirname(page.file.src_uri) or "."
        )

    return _CONFIGS.sub(_config_sections, _LINK.sub(in_site, markdown))


def on_page_content(content, page, **_):
    """Set the equations as MathML, which browsers show without a script."""

    def as_mathml(equation):
        latex = html.unescape(equation[2]).strip()
        mathml = convert(latex, display="block" if equation[1] == "div" else "inline")
        if "\\" in mathml:
            log.warning("%s: an unknown command in %s", page.file.src_uri, latex)
        return f'<{equation[1]} class="equation">{mathml}</{equation[1]}>'

    return _EQUATION.sub(as_mathml, content)


def _config_sections(marker):
    """A section for each config that the marker names: its opening comment, and then its keys."""
    sections = []
    for path in sorted((ROOT / "configs").glob(marker[1])):
        lines = path.read_text("utf-8").splitlines()
        comment = list(takewhile(lambda line: line.startswith("#"), lines))
        about = "\n".join(line[2:] for line in comment if "@package" not in line)
        about = re.sub(r"(?m)^Example: (.*)", r"Example: `\1`", html.escape(about, quote=False))
        keys = "\n".join(lines[len(comment) :])
        sections.append(f"### `{path.stem}`\n\n{about}\n\n```yaml\n{keys}\n```")
    if not sections:
        log.warning("configs/%s matches no file", marker[1])
    return "\n\n".join(sections)
