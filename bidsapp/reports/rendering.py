"""What both reports share: templates, tables as rows, and pictures within the page."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import tomli_w
from PIL import Image

from sleepbold import __version__
from sleepbold.bidsapp.reports.wording import counted, number, p_value
from sleepbold.files import write_text
from sleepbold.fmri.regions.settings import region_title
from sleepbold.tables import read_tsv

PICTURE_BYTES = 5_500_000  # in all; a third more as text
MAP_BYTES = 3_500_000  # as text: a dozen maps at 2 mm
Row = dict[str, Any]


def records(table: pd.DataFrame) -> list[Row]:
    """Return a table's rows, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sleepbold.bidsapp.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    own.__name__: own for own in (counted, number, p_value, records, region_title)
}


def render(path: Path, template: str, title: str, **content: Any) -> Path:
    """Write a page."""
    page = _TEMPLATES.get_template(template).render(title=title, version=__version__, **content)
    write_text(path, page)
    return path


def cluster_rows(path: Path) -> list[Row]:
    """Return each cluster's highest peak; ``others`` are the highest in its further regions."""
    clusters = []
    for _, peaks in read_tsv(path).groupby("cluster"):
        first, *others = records(peaks.drop_duplicates("region"))
        regions = first["regions"].split("; ") if first.get("regions") else []
        clusters.append(first | {"others": others, "regions": regions})
    return clusters


def settings_text(settings: dict[str, Any]) -> str:
    """Return settings as TOML."""

    def without_unset(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(without_unset, value))
        if isinstance(value, dict):
            return {key: without_unset(own) for key, own in value.items() if own is not None}
        return value

    return tomli_w.dumps(without_unset(settings))


def data_url(content: bytes, kind: str) -> str:
    """Return a picture as a URL that holds it."""
    return f"data:image/{kind};base64," + base64.b64encode(content).decode()


def inline(path: Path, room: int) -> str:
    """Return a PNG as a URL of at most ``room`` bytes: as it is, or else compressed and shrunk."""
    kind, content = "png", path.read_bytes()
    if len(content) > room:
        image = Image.open(io.BytesIO(content)).convert("RGB")
        while len(content) > room and image.width > 200:
            image.save(buffer := io.BytesIO(), "webp", quality=70)
            kind, content = "webp", buffer.getvalue()
            image = image.resize((image.width * 4 // 5, image.height * 4 // 5))
    return data_url(content, kind)
