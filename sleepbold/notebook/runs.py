"""One run's BOLD, EEG and events, in memory and on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import mne
import numpy as np
import pandas as pd

from sleepbold.bidsapp.commands.settings_file import Config, load_config
from sleepbold.bidsapp.dataset import fmriprep, sidecars
from sleepbold.eeg.clean import CleanEEG
from sleepbold.errors import BadDataError, UsageError
from sleepbold.events import spans_of
from sleepbold.files import require_file
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.series import Series
from sleepbold.sleep.oscillations import detect_slow_oscillations
from sleepbold.sleep.slow_waves import detect_slow_waves, is_coupled
from sleepbold.sleep.stages import STAGES, UNSCORED, crop_hypnogram, unscored_in
from sleepbold.spindles.detect import detect_spindles
from sleepbold.types import Array
from sleepbold.workflows.records import BoldSource
from sleepbold.workflows.results import Body, Clock
from sleepbold.workflows.steps.bold import read_run
from sleepbold.workflows.steps.nuisances import measure_nuisances

_WHOSE = ["participant_id", "session", "task", "run"]
_DRIFT = 0.01  # far beyond any clock's, and a TR's rounding
_OVERHANG = 2.0  # volumes by which clean EEG may outlast its scan


@dataclass(frozen=True, eq=False, repr=False)
class SleepRun:
    """What `open_run` returns. Times are seconds from the start of the first volume.

    `dataclasses.replace` gives a copy with other events, without reading the BOLD again.

    Attributes
    ----------
    eeg : mne.io.BaseRaw
    hypnogram, spindles, slow_waves, oscillations : pandas.DataFrame
        With the columns of the command's tables; amplitudes are µV.
    events, arousals, trials : pandas.DataFrame or None
        As given.
    heartbeats : numpy.ndarray
    settings : Config
    """

    eeg: mne.io.BaseRaw
    hypnogram: pd.DataFrame
    spindles: pd.DataFrame
    slow_waves: pd.DataFrame
    oscillations: pd.DataFrame
    events: pd.DataFrame | None
    arousals: pd.DataFrame | None
    trials: pd.DataFrame | None
    heartbeats: Array
    settings: Config
    # The rest is not part of the API.
    cleaned: CleanEEG | None = field(kw_only=True)
    stated_tr: float = field(kw_only=True)
    source: BoldSource = field(kw_only=True)
    series: Series = field(kw_only=True)
    timing: VolumeTiming = field(kw_only=True)
    confounds: Confounds = field(kw_only=True)

    def __repr__(self) -> str:
        volumes = f"{self.timing.count} volumes, {self.confounds.censored.sum()} censored"
        return f"<SleepRun {self.source.image.name}: {volumes}; {len(self.spindles)} spindles>"


def open_run(
    bold: str | Path,
    eeg: CleanEEG | mne.io.BaseRaw,
    hypnogram: pd.DataFrame,
    *,
    origin: Literal["first_volume", "recording"] = "first_volume",
    spindles: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
    arousals: pd.DataFrame | None = None,
    trials: pd.DataFrame | None = None,
    heartbeats: pd.DataFrame | Array | None = None,
    tr: float | None = None,
    settings: Config | str | Path | None = None,
) -> SleepRun:
    """Read, smooth and censor one run's BOLD, and set its EEG and events beside it.

    Times are seconds from the start of the first volume, as in the command's tables.

    Parameters
    ----------
    bold
        A ``desc-preproc_bold`` image in MNI space, from fMRIPrep or from the command. Its mask,
        its confounds and its sidecar, with the TR and the slices' time, are found beside it.
    eeg
        What `clean_eeg` returned for this scan, or `Outputs.eeg`.
    hypnogram
        ``onset duration stage``.
    origin
        With ``"recording"``, the onsets of ``hypnogram``, ``events`` and ``arousals`` count from
        the start of the raw EEG instead, as those of its events.tsv do. This takes a `CleanEEG`.
    spindles
        What `detect_spindles` returned. Unset, they are detected, as the slow waves always are.
    events
        ``onset duration trial_type`` and any other columns, for the conditions in ``glm.events``
        that come from a table.
    arousals
        ``onset duration`` of scored arousals.
    trials
        What `measure_trials` returned, to model those stimuli and ``trials.modulators``.
    heartbeats
        The R peaks, or a table of their ``onset``. Unset, those of a `CleanEEG`.
    tr
        Seconds between volumes on the EEG's clock, which drifts by some parts in a million. Unset,
        that of a `CleanEEG`, or else the BOLD's own. The command's clean EEG has it in its
        sidecar, as ``MeasuredRepetitionTime``.
    settings
        A settings file, or ``Config(bold={"smoothing": 8})``.
    """
    if not isinstance(settings, Config):
        settings = load_config(Path(settings) if settings else None)
    for name, table, columns in (
        ("hypnogram", hypnogram, ("stage",)),
        ("spindles", spindles, ("trial_type", "stage")),
        ("arousals", arousals, ()),
        ("trials", trials, ("trial_type", "channel")),
    ):
        _require_one_run(name, table, ("onset", "duration", *columns))
    _require_one_run("events", events, ("onset",))
    if unknown := set(hypnogram["stage"]) - {*STAGES, UNSCORED}:
        raise BadDataError(
            f"The hypnogram has the stage {unknown.pop()!r}. Write W, N1, N2, N3, R or n/a, or "
            "read it with read_scores."
        )
    source, stated_tr, count = _find_source(Path(bold).expanduser().absolute())
    cleaned, raw = (eeg, eeg.raw) if isinstance(eeg, CleanEEG) else (None, eeg)
    tr = tr or (cleaned.tr if cleaned else None) or stated_tr
    if abs(tr / stated_tr - 1) > _DRIFT:
        raise BadDataError(
            f"The EEG has a volume every {tr:g} s and {source.image.name} every {stated_tr:g} s. "
            "Give the EEG of this scan."
        )
    if cleaned and heartbeats is None:
        heartbeats = cleaned.heartbeats
    if origin != "first_volume":
        if origin != "recording" or not cleaned:
            raise UsageError(
                'origin is "first_volume", or "recording" with what clean_eeg returned as eeg.'
            )
        hypnogram, events, arousals = (
            _moved(own, cleaned) for own in (hypnogram, events, arousals)
        )
    if (seconds := raw.n_times / raw.info["sfreq"]) > (count + _OVERHANG) * tr:
        raise BadDataError(
            f"The EEG lasts {seconds:.0f} s and {source.image.name} {count * tr:.0f} s, so they do "
            f"not start together. Give this scan's EEG, from clean_eeg(raw, {stated_tr:g}, "
            f"n_volumes={count})."
        )
    if isinstance(heartbeats, pd.DataFrame):
        _require_one_run("heartbeats", heartbeats, ("onset",))
        heartbeats = heartbeats["onset"]
    beats = np.asarray([] if heartbeats is None else heartbeats, dtype=float)
    gaps = np.reshape(cleaned.gaps if cleaned else (), (-1, 2))
    hypnogram = unscored_in(_whole(hypnogram, seconds), gaps)
    if spindles is None:
        corrected = cleaned.corrections["Pulse"] if cleaned else len(beats)
        locked = beats if corrected else None
        spindles = detect_spindles(raw, hypnogram, settings.spindles, heartbeats=locked)
    waves = detect_slow_waves(raw, hypnogram, settings.slow_waves).merged
    oscillations = detect_slow_oscillations(raw, hypnogram, settings.slow_waves)
    if "coupled" not in spindles and "peak" in spindles:
        spindles = spindles.assign(coupled=is_coupled(spindles, oscillations))
    series, timing, confounds = read_run(source, tr, settings.bold, settings.connectivity.masks)
    return SleepRun(
        *(raw, hypnogram, spindles, waves, oscillations, events, arousals, trials, beats, settings),
        cleaned=cleaned,
        stated_tr=stated_tr,
        source=source,
        series=series,
        timing=timing,
        confounds=confounds,
    )


def as_runs(runs: SleepRun | Sequence[SleepRun]) -> list[SleepRun]:
    """Return a person's runs as a list, if they can be combined."""
    listed = [runs] if isinstance(runs, SleepRun) else list(runs)
    if len(spaces := sorted({run.source.space for run in listed})) != 1:
        raise UsageError(f"Give one or more runs in one space; these lie in {spaces}.")
    if len(people := {sidecars.entities(run.source.image).get("subject") for run in listed}) > 1:
        raise UsageError(
            f"These runs are of {len(people)} people. Analyse each person apart, and test their "
            "maps with map_test or region_test."
        )
    return listed


def arousal_rows(run: SleepRun) -> Array:
    """Return start and end of each arousal."""
    return np.empty((0, 2)) if run.arousals is None else spans_of(run.arousals)


def with_nuisances(run: SleepRun, names: Sequence[str]) -> Confounds:
    """Return a run's confounds, with those of ``names`` that need measuring."""
    body = Body(arousals=tuple((start, stop) for start, stop in arousal_rows(run)))
    return measure_nuisances(run.confounds, names, run.series, run.timing, body, run.heartbeats)


def _require_one_run(name: str, table: pd.DataFrame | None, columns: Sequence[str]) -> None:
    if table is None:
        return
    if lacking := [column for column in columns if column not in table]:
        raise BadDataError(f"{name} has no column {lacking[0]}. Give it {', '.join(columns)}.")
    if several := [key for key in _WHOSE if key in table and table[key].nunique() > 1]:
        raise UsageError(f"{name} holds the rows of more than one {several[0]}. Give one run's.")


def _moved(table: pd.DataFrame | None, cleaned: CleanEEG) -> pd.DataFrame | None:
    """Return a table whose onsets count from the recording's start on the scan's clock."""
    if table is None:
        return None
    clock = Clock(cleaned.start, 0.0, cleaned.tr, pauses=cleaned.pauses)
    return table.assign(onset=clock.from_recording(table["onset"].to_numpy(dtype=float)))


def _whole(hypnogram: pd.DataFrame, seconds: float) -> pd.DataFrame:
    """Return the hypnogram over all of the EEG, unscored where it has gaps."""
    whole = crop_hypnogram(hypnogram, 0.0, seconds)
    if "confidence" in hypnogram:
        given = hypnogram.sort_values("onset")
        middles = whole["onset"] + whole["duration"] / 2
        rows = np.searchsorted(given["onset"], middles).clip(1) - 1
        whole["confidence"] = given["confidence"].to_numpy()[rows]
    return whole


def _find_source(image: Path) -> tuple[BoldSource, float, int]:
    require_file(image)
    if sidecars.entities(image).get("space") not in fmriprep.SPACES or "preproc" not in image.name:
        raise UsageError(
            f"{image} is not named as a preprocessed run. Give the file that ends in "
            f"_space-{fmriprep.SPACES[0]}_desc-preproc_bold.nii.gz, in its own folder."
        )
    described = (
        folder for folder in image.parents if (folder / "dataset_description.json").exists()
    )
    root = next(described, image.parent)
    sidecar = sidecars.metadata(root, image, "bold")
    tr = fmriprep.repetition_time(image, sidecar)
    source, count = fmriprep.bold_source(root, image, sidecar, tr, None)
    return source, tr, count
