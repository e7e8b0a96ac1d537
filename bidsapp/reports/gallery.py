"""The figures that a report draws itself. Each is saved as SVG, with its data beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from sleepbold.bidsapp.outputs.names import existing, output_path
from sleepbold.bidsapp.reports.rendering import data_url
from sleepbold.files import write_text
from sleepbold.tables import write_tsv
from sleepbold.viz.vector import as_svg


@dataclass(frozen=True)
class Drawing:
    """A figure within a page, and the files beside it, from the page's folder."""

    source: str
    file: str
    data: str


class Gallery:
    """Saves figures under one kind of output name."""

    def __init__(self, root: Path, kind: str, fields: Mapping[str, str]) -> None:
        self._root, self._kind, self._fields = root, kind, dict(fields)
        self._made: set[Path] = set()

    def add(self, desc: str, figure: Figure, data: pd.DataFrame | Path) -> Drawing:
        """Save a figure with the table that it shows, unless ``data`` is already an output."""
        write_text(path := self._path(desc, "svg"), text := as_svg(figure))
        if not isinstance(data, Path):
            write_tsv(table := self._path(desc, "tsv"), data)
            data = table
        links = (file.relative_to(self._root).as_posix() for file in (path, data))
        return Drawing(data_url(text.encode(), "svg+xml"), *links)

    def remove_others(self) -> None:
        """Remove the figures of earlier reports."""
        for path in set(existing(self._root, self._kind, self._fields)) - self._made:
            path.unlink()

    def _path(self, desc: str, extension: str) -> Path:
        fields = self._fields | {"desc": desc, "extension": extension}
        self._made.add(path := output_path(self._root, self._kind, fields))
        return path
