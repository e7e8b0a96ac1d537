"""The sleep scores that the tools are given, or find in a recording."""

import glob
from pathlib import Path

import mne
import pandas as pd

from sleepbold.eeg.reading.annotations import timeline_of
from sleepbold.errors import BadDataError, SleepboldError, collect_notes, warn
from sleepbold.files import read_json
from sleepbold.sleep.scores import open_scores, scores_within
from sleepbold.sleep.scoring.comparing import difference, note_rival
from sleepbold.sleep.scoring.formats import ENDINGS
from sleepbold.sleep.scoring.records import Context, Recorded, Scored
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import UNSCORED, crop_hypnogram, seconds_per_stage

Recording = tuple[Path, mne.io.BaseRaw]


def open_hypnogram(
    path: Path | None, settings: ScoreSettings, recording: Recording | None = None
) -> pd.DataFrame | None:
    """Read the scores given with ``--hypnogram``; without it, any in the recording itself."""
    if path is None:
        return _own_scores(settings, recording)
    recorded = Recorded.of(timeline_of(recording[1])) if recording else Recorded()
    scored = open_scores(path, settings, Context(recorded, dedicated=True))
    if scored.hypnogram.empty:
        remedy = " ".join(scored.doubts) or "Add a column named stage, or set scores.column."
        raise BadDataError(f"{path} holds no sleep scores. {remedy}")
    if not recording:
        return scored.hypnogram
    scored = _on_clean_clock(scored, settings, recording[0])
    hypnogram = _checked(scored, recorded.duration or 0.0)
    if (own := _quietly_within(settings, recording)) and own.sure:
        note_rival(
            (scored.name, hypnogram),
            (f"{own.name}'s markers", crop_hypnogram(own.hypnogram, 0.0, recorded.duration or 0.0)),
            "Leave out --hypnogram to use those.",
            by_people=True,
        )
    return scored.hypnogram


def note_own_scores(staged: pd.DataFrame, settings: ScoreSettings, recording: Recording) -> None:
    """Say how automatic stages compare with the scores that a recording holds."""
    if own := _quietly_within(settings, recording):
        warn(
            f"{own.name} holds sleep scores of its own, which `detect` uses if given no "
            f"--hypnogram. Against these stages, {difference(own.hypnogram, staged)}."
        )


def _quietly_within(settings: ScoreSettings, recording: Recording) -> Scored | None:
    path, raw = recording
    try:
        with collect_notes():
            own = scores_within(path, timeline_of(raw), settings)
    except SleepboldError as error:
        warn(f"Any scores in {path.name} are not used, as they cannot be read. {error}")
        return None
    return None if own.hypnogram.empty else own


def _own_scores(settings: ScoreSettings, recording: Recording | None) -> pd.DataFrame | None:
    hint = ""
    if recording:
        path, timeline = recording[0], timeline_of(recording[1])
        scored = scores_within(path, timeline, settings)
        if not scored.hypnogram.empty:
            print(f"Sleep scores: {len(scored.hypnogram)} of the markers in {path.name}.")
            _checked(scored, timeline.duration)
            return scored.hypnogram
        for text in scored.doubts:
            warn(text)
        if names := _scores_beside(path, settings, Recorded.of(timeline)):
            hint = f" There seem to be scores in {' and '.join(names)}."
    warn(f"Without --hypnogram the whole recording is searched, whatever the stage.{hint}")
    return None


def _scores_beside(recording: Path, settings: ScoreSettings, recorded: Recorded) -> list[str]:
    stem = recording.stem.partition("_desc-")[0].removesuffix("_eeg").removesuffix("_ieeg")
    names = []
    for path in sorted(recording.parent.glob(f"{glob.escape(stem)}[._-]*"))[:50]:
        table = path.name.lower().endswith(ENDINGS) and path.suffix not in (
            ".json",
            ".vmrk",
            ".vhdr",
            ".set",
        )
        if table and path != recording and path.is_file() and path.stat().st_size < 1e7:
            try:
                with collect_notes():
                    found = len(open_scores(path, settings, Context(recorded)).hypnogram) > 0
            except SleepboldError as error:
                found = "scores." in str(error)  # only a setting is missing
            names += [path.name] * found
    return names


def _on_clean_clock(scored: Scored, settings: ScoreSettings, recording: Path) -> Scored:
    """Clean EEG begins at the first volume, and scores may count from the raw recording's start."""
    sidecar = recording.with_suffix(".json")
    if settings.origin != "recording" or scored.by_clock or "_desc-stages_" in scored.name:
        return scored
    if start := read_json(sidecar).get("StartInRecording") if sidecar.is_file() else None:
        warn(
            f'As scores.origin is "recording", {scored.name} is taken to count from the start of '
            f"the raw recording, {start:g} s before {recording.name} begins."
        )
        return scored.moved(lambda times: times - start)
    return scored


def _checked(scored: Scored, duration: float) -> pd.DataFrame:
    """Return the stages within the recording; say so if they leave much of it out."""
    within = crop_hypnogram(scored.hypnogram, 0.0, duration)
    unscored = seconds_per_stage(within).get(UNSCORED, 0)
    onsets = scored.hypnogram["onset"]
    if onsets.min() >= duration or (onsets + scored.hypnogram["duration"]).max() <= 0:
        raise BadDataError(
            f"The scores in {scored.name} begin at {onsets.min():g} s, and none lies within the "
            f"recording's {duration:.0f} s. Check that they belong together, and count seconds."
        )
    if unscored > 30:
        warn(f"{unscored:.0f} of {duration:.0f} s have no stage in {scored.name}.")
    if (beyond := onsets.max() - duration) > 60:
        warn(f"The scores in {scored.name} go on for over {beyond:.0f} s after the recording ends.")
    return within
