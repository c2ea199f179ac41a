"""MkDocs calls these functions while it builds the manual."""

import html
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import imfg
from imfg.support.settings import model_of
from imfg.support.settings.tables import markdown_table
from workflow.config import schema

REPOSITORY = Path(__file__).parents[1]
_BESIDE_THE_PAGES = ("README.md", "CHANGELOG.md", "LICENSE", "CITATION.cff")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The site also gets the README, its neighbours and the committed results."""
    results = REPOSITORY.glob("results/reference/**/*.*")
    for name in (*_BESIDE_THE_PAGES, *(str(path.relative_to(REPOSITORY)) for path in results)):
        files.append(File(name, str(REPOSITORY), config.site_dir, config.use_directory_urls))
    return files


def _settings(method: str) -> str:
    return markdown_table(model_of(method))


def _keys(model: str) -> str:
    return markdown_table(getattr(schema, model))


def _help(command: str) -> str:
    text = subprocess.check_output([sys.executable, "-m", "imfg", command, "--help"], text=True)
    return f"```text\n{text}```"


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The comments that stand for generated text are filled in, and links are moved to the site.

    A link is written for the repository, in which the pages lie one folder below the README.
    """
    public_names = "\n\n".join(f"::: imfg.{name}" for name in imfg.__all__)
    markdown = markdown.replace("<!-- public names -->", public_names)
    markdown = re.sub(r"<!-- settings of (\S+) -->", lambda found: _settings(found[1]), markdown)
    markdown = re.sub(r"<!-- keys of (\S+) -->", lambda found: _keys(found[1]), markdown)
    markdown = re.sub(r"<!-- help of (\S+) -->", lambda found: _help(found[1]), markdown)
    return markdown.replace("](../", "](").replace("](docs/", "](")


def _as_mathml(formula: re.Match[str]) -> str:
    display = "block" if formula["tag"] == "div" else "inline"
    return convert(html.unescape(formula["latex"]), display=display)


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, which a browser draws with no script and no network."""
    formula = r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>'
    return re.sub(formula, _as_mathml, content, flags=re.DOTALL)
