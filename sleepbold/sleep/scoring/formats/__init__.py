"""A file for each format of sleep scores. Each turns its files into a `Sheet`, and judges no row.

To add one, write its reader, and name it in one of the tables here.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from sleepbold.errors import BadDataError, pass_over
from sleepbold.files import WORKBOOKS, read_text, read_workbook, require_file
from sleepbold.sleep.scoring.formats import (
    delimited,
    domino,
    edf,
    edfbrowser,
    luna,
    mne_annotations,
    profusion,
    remlogic,
    yasa,
)
from sleepbold.sleep.scoring.records import Sheet

_BY_ENDING: dict[str, Callable[[Path], Sheet]] = {
    ".annot": luna.read_annot,
    ".eannot": luna.read_eannot,
    ".json": yasa.read_hypnogram,
    **dict.fromkeys((".edf", ".bdf", ".hyp"), edf.read),
    **dict.fromkeys((".fif", ".fif.gz", ".vmrk"), mne_annotations.read),
    **dict.fromkeys((".vhdr", ".set"), mne_annotations.read_recording),
}
_BY_ROOT: dict[str, Callable[[Path, Element], Sheet]] = {
    "CMPStudyConfig": profusion.read,
    "PSGAnnotation": profusion.read_nsrr,
    "annotationlist": edfbrowser.read_xml,
    "Annotations": luna.read_xml,
}
# Each gives None for text that is not its own.
_BY_CONTENT: tuple[Callable[[Path, str], Sheet | None], ...] = (
    mne_annotations.read_txt,
    domino.read,
    remlogic.read,
    edfbrowser.read_txt,
    yasa.read_table,
)
ENDINGS = (".tsv", ".csv", ".txt", ".xml", *WORKBOOKS, *_BY_ENDING)
_LARGEST_TEXT = 200_000_000  # bytes


def open_sheets(path: Path) -> list[Sheet]:
    """Open a file of any of the formats; only a workbook gives more than one sheet."""
    require_file(path)
    for ending, reader in _BY_ENDING.items():
        if path.name.lower().endswith(ending) and not (ending == ".hyp" and edf.is_text(path)):
            return [reader(path)]
    if path.suffix.lower() in WORKBOOKS:
        return _workbook(path)
    if path.stat().st_size > _LARGEST_TEXT:
        raise BadDataError(f"{path} is too large for a table of scores. Give the hypnogram.")
    text = read_text(path)
    return [_xml(path, text) if text.lstrip().startswith("<") else _text(path, text)]


def _text(path: Path, text: str) -> Sheet:
    own = next(filter(None, (reader(path, text) for reader in _BY_CONTENT)), None)
    return own or delimited.read(path, text)


def _xml(path: Path, text: str) -> Sheet:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ParseError, ValueError) as error:
        raise BadDataError(f"{path} is not plain, valid XML ({error}). Export it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in _BY_ROOT:
        raise BadDataError(
            f"{path} is XML of an unknown kind (<{root.tag}>). That of Profusion, the NSRR, Luna "
            "and EDFbrowser is read; from other programs, export a table."
        )
    return _BY_ROOT[root.tag](path, root)


def _workbook(path: Path) -> list[Sheet]:
    texts = {name: text for name, text in read_workbook(path).items() if text.strip()}
    sheets = []
    for name, text in texts.items():
        try:
            sheets.append(replace(_text(path, text), name=name if len(texts) > 1 else ""))
        except delimited.NoTableError:
            pass_over(f"the sheet {name!r} of {path.name}", "it holds no table of scores.")
    if not sheets:
        raise delimited.no_table(path)
    return sheets
