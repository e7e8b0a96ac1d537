"""Finding the files in which people scored a run."""

import glob
from collections.abc import Sequence
from pathlib import Path

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset import sidecars
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.errors import MissingInputError
from sleepbold.files import require_file
from sleepbold.workflows.records import Run, TableSource
from sleepbold.workflows.steps.score_sources import find_scores


def score_sources(
    root: Path, pair: Pair, events: Sequence[TableSource], config: Config
) -> tuple[TableSource, ...]:
    """Return the files that may hold a run's scores, in the order in which they are tried."""
    person, _, rest = pair.name.partition("_")
    if name := config.scores.file:
        labels = sidecars.entities(pair.eeg, as_written=True)
        for key in ("subject", "session", "task", "run"):
            name = name.replace(f"{{{key}}}", labels.get(key, ""))
        require_file(root / name)
        return (TableSource(root / name, None if pair.bold else "recording", rest),)
    table = root / "sourcedata" / f"{person}-sleep-stage.tsv"
    listed = (
        [TableSource(table, "first_volume", rest)] if table.exists() or table.is_symlink() else []
    )
    return (*events, *listed)


def marks_source(
    pair: Pair, events: Path | None, where: str | None, setting: str
) -> TableSource | None:
    """Find a run's marked spindles: in ``events``, or in a folder of tables named after runs."""
    if where is None:
        return None
    if where == "events":
        found, wanted = (
            [TableSource(events, "recording")] if events else [],
            f"{pair.name}_events.tsv",
        )
    else:
        files = sorted(Path(where).glob(f"{glob.escape(pair.name)}[._]*"))
        files = [path for path in files if path.suffix.lower() in (".tsv", ".csv", ".txt")]
        files = [path for path in files if "_desc-spindles_" in path.name] or files
        found, wanted = (
            [TableSource(path, "first_volume") for path in files],
            f"{Path(where, pair.name)}.tsv",
        )
    if len(found) != 1:
        raise MissingInputError(
            f"spindles.{setting} needs one table for this run, such as {wanted}, and there are "
            f"{len(found)}. A run with no spindles needs an empty one."
        )
    return found[0]


def describe_scores(run: Run, config: Config) -> str:
    """Return the dry run's lines on the run's scores."""
    if config.staging.use == "always" or not (
        found := find_scores(run.scores, config.scores, run.tr, run.n_volumes)
    ):
        return "scores: none" if config.staging.use == "never" else "scores: automatic staging"
    source, scores = found
    return f"scores: {len(scores)} rows of {source.path.name}, counted from the {source.origin}"
