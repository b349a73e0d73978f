"""The parts of a page, and their HTML."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import tomli_w
from matplotlib.figure import Figure

from noma_des.figures import style

MOST_ROWS = 200


@dataclass
class PageTable:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]  # a shorter row is a heading within the table
    note: str = ""
    text_columns: int = 1
    title: str = ""


@dataclass
class Picture:
    caption: str
    address: str
    description: str  # for those who cannot see it
    is_wide: bool = False  # it takes a row of its own


@dataclass
class Section:
    title: str
    text: str = ""
    tables: list[PageTable] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    listing: str = ""
    paragraphs: list[str] = field(default_factory=list)  # after the text


@dataclass
class Page:
    title: str
    subtitle: str
    warnings: list[str]
    sections: list[Section]


def picture(figure: Figure, caption: str, description: str = "") -> Picture:
    """As an image, a figure can neither run a script nor clash with another's identifiers."""
    content = base64.b64encode(style.rendered(figure, "svg")).decode()
    axes = " against ".join(filter(None, [figure.axes[0].get_ylabel(), figure.axes[0].get_xlabel()]))
    description = description or axes.replace(r"\$", "$").replace("\n", " ")
    is_wide = figure.get_figwidth() > style.WIDTH_IN
    return Picture(caption, f"data:image/svg+xml;base64,{content}", description, is_wide)


def settings_section(text: str, scenario: dict[str, Any], versions: dict[str, str]) -> Section:
    table = PageTable(["Software", "Version"], list(versions.items()), text_columns=2)
    return Section("Scenario and versions", text, [table], listing=tomli_w.dumps(scenario))


def html(page: Page) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sections = [
        part for part in page.sections if part.tables or part.pictures or part.text or part.paragraphs
    ]
    return templates.get_template("page.html.jinja").render(page=page, sections=sections)
