"""A written report."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from epiforge.codegen.present import html, latex
from epiforge.codegen.present.document import Block, Picture, Section
from epiforge.errors import SpecError, listed
from epiforge.runtime.support.atomic_write import write_atomically

FORMATS = (".html", ".htm", ".tex")


def report_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in FORMATS:
        raise SpecError(f"cannot write '{path}': the extension must be one of {listed(FORMATS)}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (unlike Path's, this never raises)


class Report:
    """`sections` has the key of each that applies, and `failures` the reason for each that could not be completed."""

    def __init__(
        self, title: str, lead: Sequence[Block], sections: Sequence[Section], failures: Mapping[str, str]
    ) -> None:
        self._title, self._lead, self._sections = title, lead, sections
        self.sections, self.failures = tuple(section.key for section in sections), dict(failures)

    def __repr__(self) -> str:
        failed = f"; incomplete: {listed(self.failures)}" if self.failures else ""
        return f"<Report on {self._title}: {listed(self.sections)}{failed}>"

    def _repr_html_(self) -> str:
        page = escape(self._page())
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:48em;border:0"></iframe>'

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained page (.html), or LaTeX (.tex) with its figures in NAME-figures beside it."""
        path = report_path(path)
        files = self._latex(path) if path.suffix.lower() == ".tex" else {path: self._page().encode(errors="replace")}
        for file, content in files.items():
            try:
                write_atomically(file, content)
            except (OSError, ValueError) as error:
                raise SpecError(f"cannot write '{file}': {getattr(error, 'strerror', None) or error}") from None
        return path

    def _page(self) -> str:
        from jinja2 import Environment, FileSystemLoader
        from markupsafe import Markup

        templates = FileSystemLoader(Path(__file__).parent)
        environment = Environment(loader=templates, autoescape=True, trim_blocks=True, keep_trailing_newline=True)
        environment.filters["html"] = lambda block: Markup(html.block(block))
        page = environment.get_template("report.html.jinja")
        return page.render(title=self._title, lead=self._lead, sections=self._sections)

    def _latex(self, path: Path) -> dict[Path, bytes]:
        folder = re.sub(r"[^A-Za-z0-9-]", "-", path.stem) + "-figures"
        pictures = (block for section in self._sections for block in section.blocks if isinstance(block, Picture))
        files = {path.parent / folder / f"{picture.name}.pdf": picture.draw("pdf") for picture in pictures}
        return files | {path: latex.document(self._title, self._sections, folder, self._lead).encode(errors="replace")}
