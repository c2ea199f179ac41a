"""One offline page: the article as far as the default run goes, and the user's own results."""

from workflow.provenance.job import Job, script

import base64
import html
from pathlib import Path

from markdown_it import MarkdownIt

from workflow.report.article import article

_STYLE = """<style>
.imfg { max-width: 70em; margin: auto; font-family: sans-serif; line-height: 1.4 }
.imfg h1 { font-size: 1.7em; font-weight: bold }
.imfg h2 { font-size: 1.3em; font-weight: bold; margin: 1.5em 0 0.3em }
.imfg h3 { font-size: 1.1em; font-weight: bold; margin: 1.2em 0 0.3em }
.imfg blockquote { margin: 1em 0; padding: 0.2em 1em; border-left: 4px solid #c33 }
.imfg pre { overflow-x: auto }
.imfg p { margin: 0.5em 0 }
.imfg img { max-width: 100% }
.imfg table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.imfg th, .imfg td { padding: 0.2em 0.7em; border-bottom: 1px solid #ccc; text-align: left }
.imfg .number { text-align: right }
/* Snakemake's report would centre a long page, with its top out of reach, in a narrow column. */
.items-center:has(.imfg) { align-items: flex-start }
.prose:has(.imfg) { max-width: 70em }
.prose .imfg table { width: auto }
</style>"""


def _embedded(image: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(image.read_bytes()).decode()}"


def _article_as_html(job: Job) -> str:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    blocks = markdown.parse(article(job))
    for block in blocks:
        for token in block.children or ():
            if token.type == "image":
                token.attrSet("src", _embedded(job.root / str(token.attrGet("src"))))
    return str(markdown.renderer.render(blocks, markdown.options, {}))


def _section(file: Path, title: str, caption: str) -> str:
    if file.suffix == ".png":
        body = f'<img alt="{html.escape(title)}" src="{_embedded(file)}">'
    else:
        body = file.read_text("utf-8")
    return f"<h2>{html.escape(title)}</h2>\n<p>{html.escape(caption)}</p>\n{body}"


@script
def main(job: Job) -> None:
    parts = [_article_as_html(job)] if job.input.article else []
    if job.settings["caveat"] and not parts:
        parts.append(f"<blockquote>{html.escape(job.settings['caveat'])}</blockquote>")
    for path, (title, caption) in zip(job.input.sections, job.settings["sections"], strict=True):
        parts.append(_section(job.checked(path), title, caption))
    head = f'<!DOCTYPE html>\n<meta charset="utf-8">\n{_STYLE}\n<div class="imfg">'
    job.write_text(job.output.html, "\n".join([head, *parts, "</div>\n"]))
