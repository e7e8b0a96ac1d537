"""An output folder as the page sees it: its runs' derivatives, under the decisions made so far."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.outputs.names import Unit, existing, natural_order, output_path, sidecar_of
from sleepbold.bidsapp.review import decisions, signals
from sleepbold.edits import Edit, apply_edits, same_event, settle, shifted
from sleepbold.eeg.io import good_eeg, is_recording, read_eeg
from sleepbold.eeg.reading.pauses import without_pauses
from sleepbold.errors import MissingInputError, UsageError
from sleepbold.events import spans_of
from sleepbold.files import read_json
from sleepbold.sleep.stages import STAGES, agreement, crop_hypnogram, rescored, stage_at
from sleepbold.tables import read_tsv
from sleepbold.workflows.records import Review

_TABLES = {
    "spindle": "spindles",
    "slow_wave": "slow_waves",
    "artifact": "artifacts",
    "arousal": None,
}
_SPECTROGRAM_COLUMNS = 1500


@lru_cache(maxsize=64)
def _loaded(reader: Callable[[Path], Any], path: Path, stamp: int) -> Any:
    return reader(path)


def _current(reader: Callable[[Path], Any], path: Path) -> Any:
    """Read a file once for each time that it is written."""
    return _loaded(reader, path, path.stat().st_mtime_ns)


def _review_in(path: Path) -> Review:
    return decisions.as_review(decisions.standing(decisions.read_log(path)))


@dataclass(frozen=True)
class ReviewedRun:
    """One run that has been cleaned."""

    root: Path
    fields: dict[str, str]
    source: Path | None
    """The raw recording, if it is at hand."""

    def path(self, kind: str) -> Path:
        return output_path(self.root, kind, self.fields)

    @property
    def clean(self) -> mne.io.BaseRaw:
        return _current(read_eeg, self.path("clean"))

    @property
    def facts(self) -> dict[str, Any]:
        return _current(read_json, sidecar_of(self.path("clean")))

    @property
    def review(self) -> Review:
        return (
            _current(_review_in, self.path("decisions"))
            if self.path("decisions").exists()
            else Review()
        )

    def _table(self, kind: str | None) -> pd.DataFrame:
        if kind and self.path(kind).exists():
            return _current(read_tsv, self.path(kind))
        return pd.DataFrame({"onset": [], "duration": []})

    def _edits(self, edits: Sequence[Edit]) -> list[Edit]:
        return shifted(edits, self.facts["StartInRecording"])

    def describe(self) -> dict[str, Any]:
        """Return what does not change while a person reviews."""
        power = self._table("spectrogram").to_numpy(dtype=float)[:, 1:]
        size = len(power) // _SPECTROGRAM_COLUMNS + 1
        power = pd.DataFrame(power).groupby(np.arange(len(power)) // size).mean().to_numpy()
        decibels = 10 * np.log10(power + 1e-6)
        low, high = np.nanquantile(decibels, [0.1, 0.99]) if np.isfinite(decibels).any() else (0, 1)
        levels = np.nan_to_num(
            1 + 254 * ((decibels - low) / (high - low + 1e-9)).clip(0, 1)
        ).astype("u1")
        return {
            "channels": [
                {"name": n, "type": t}
                for n, t in zip(self.clean.ch_names, self.clean.get_channel_types(), strict=True)
            ],
            "duration": self.facts["RecordingDuration"],
            "reference": self.facts["EEGReference"],
            "hasRaw": self.source is not None,
            "spectrogram": {
                "columns": len(levels),
                "levels": base64.b64encode(levels.tobytes()).decode(),
            },
        }

    def _scorers(self) -> tuple[str, pd.DataFrame]:
        """Return the stages that no reviewer gave, and what to call them."""
        kind = "unreviewed_stages" if self.path("unreviewed_stages").exists() else "stages"
        if not self.path(kind).exists():
            return "(no scores)", crop_hypnogram(None, 0.0, self.facts["RecordingDuration"])
        automatic = read_json(sidecar_of(self.path(kind)))["Staging"] == "automatic"
        return "(automatic)" if automatic else "(scores file)", self._table(kind)

    def state(self, scorer: str) -> dict[str, Any]:
        """Return the stages, events, channels and lights as they stand for ``scorer``."""
        review, (name, base) = self.review, self._scorers()
        scorers = {who: self._edits(edits) for who, edits in review.stages}
        stages = rescored(base, [scorers.get(scorer, [])])
        bad = dict.fromkeys(self.facts["BadChannels"], False) | dict(review.channels)
        origin = self.facts["StartInRecording"]
        return {
            "stages": stages[["onset", "duration", "stage", "reviewed"]].to_numpy().tolist(),
            "firstEdge": float(base["onset"].iloc[min(1, len(base) - 1)]),
            "scorers": [name, *scorers],
            "events": {kind: self._events(kind) for kind in _TABLES},
            "bad": [channel for channel, good in bad.items() if not good],
            "lights": [None if time is None else time - origin for time in review.lights],
        }

    def _events(self, kind: str) -> list[dict[str, Any]]:
        table, edits = self._table(_TABLES[kind]), settle(self._edits(getattr(self.review, kind)))
        # What the pipeline took over from the log is shown from the log, where it can be undone.
        table = table[table["review"] != "added"] if "review" in table else table
        table = table.assign(label=table["channel"] if kind == "artifact" and len(table) else "")
        shown = [
            column
            for column in ("trial_type", "channel", "frequency", "amplitude", "confidence")
            if column in table
        ]
        events = []
        for label in {*table["label"], *(edit.label for edit in edits)}:
            own, rows = (
                [edit for edit in edits if edit.label == label],
                table[table["label"] == label],
            )
            stays, accepted, added = apply_edits(spans_of(rows), own)
            rows = rows.assign(status=np.where(accepted, "accepted", "detected"))[stays]
            rows = rows[["onset", "duration", "label", "status", *shown]]
            events += rows.astype(object).where(rows.notna(), None).to_dict("records")
            kept = np.reshape([edit.span for edit in own if edit.keep], (-1, 2))
            others = [(start, stop - start, "added") for start, stop in added]
            others += [
                (e.onset, e.duration, "rejected")
                for e in own
                if not e.keep and not same_event(kept, e).any()
            ]
            events += [
                {"onset": onset, "duration": round(length, 4), "label": label, "status": status}
                for onset, length, status in others
            ]
        return sorted(events, key=lambda event: event["onset"])

    def compare(self, first: str, second: str, epoch: float) -> dict[str, Any]:
        """Return κ and the confusion matrix of two scorers, over the epochs that both scored."""
        (name, base), duration = self._scorers(), self.facts["RecordingDuration"]
        blank = crop_hypnogram(None, 0.0, duration)
        scored = {name: base} | {
            who: rescored(blank, [self._edits(edits)]) for who, edits in self.review.stages
        }
        if not {first, second} <= scored.keys():
            raise UsageError(f"The scorers are: {', '.join(scored)}.")
        middles = np.arange(
            (base["onset"].iloc[min(1, len(base) - 1)] + epoch / 2) % epoch, duration, epoch
        )
        kappa, counts = agreement(
            stage_at(scored[first], middles), stage_at(scored[second], middles)
        )
        return {"kappa": kappa, "stages": STAGES, "counts": counts.tolist()}

    def traces(self, view: signals.View, others: Sequence["ReviewedRun"]) -> dict[str, Any]:
        """Return the signals, the R peaks and the first channel's spectrum within ``view``."""
        clean, rate = self.clean, self.clean.info["sfreq"]
        if unknown := {*view.channels, *view.reference} - set(clean.ch_names):
            raise UsageError(f"The run has no channel {unknown.pop()}.")
        data = signals.read_view(clean, view, view.channels, view.reference)
        rows = [
            {"name": n, **signals.packed(row, rate, view)}
            for n, row in zip(view.channels, data, strict=True)
        ]
        if view.raw and self.source:
            raw, own = _current(read_eeg, self.source), self.facts["EEGReference"]
            scalp = [name for name in good_eeg(clean) if name not in self.facts["BadChannels"]]
            reference = view.reference or (
                scalp
                if own == "average"
                else [n for n in scalp if n in own.removeprefix("mean of ").split(", ")]
            )
            first = without_pauses(
                self.facts["StartInRecording"] + view.start, self.facts.get("PausesLeftOut", [])
            )
            before = signals.read_view(
                raw, view, view.channels, reference, float(first) - view.start
            )
            for row, values in zip(rows, before, strict=True):
                row["raw"] = signals.packed(values, raw.info["sfreq"], view)
        for other in others if view.channels else ():
            if {view.channels[0], *view.reference} <= set(other.clean.ch_names):
                (values,) = signals.read_view(other.clean, view, view.channels[:1], view.reference)
                rows.append(
                    {
                        "name": view.channels[0],
                        "run": other.fields["run"],
                        **signals.packed(values, rate, view),
                    }
                )
        spans = spans_of(self._table("heartbeats"))
        spans = spans[
            (spans[:, 0] > view.start - 1) & (spans[:, 0] < view.start + view.seconds + 1)
        ]
        edits = [
            e
            for e in self._edits(self.review.heartbeat)
            if abs(e.onset - view.start) < view.seconds + 1
        ]
        stays, _, added = apply_edits(spans, edits)
        return {
            "traces": rows,
            "beats": sorted([*spans[stays, 0], *added[:, 0]]),
            "spectrum": signals.spectrum(data[0] if len(data) else np.empty(0), rate),
        }


def find_runs(root: Path, bids: Path | None) -> dict[str, ReviewedRun]:
    """Return the runs in ``root`` that have clean EEG, by name."""
    runs = {}
    for path in existing(root, "status", {}):
        status, found = read_json(path), entities(path)
        unit = Unit(found["subject"], found.get("session"), found.get("task"))
        for name, entry in status["Runs"].items():
            source = Path(bids or status["Dataset"], entry["EEG"])
            fields = unit.fields | {"run": name, "datatype": source.parent.name}
            at_hand = is_recording(source) and source.exists()
            if Path(name).name == name and output_path(root, "clean", fields).exists():
                runs[name] = ReviewedRun(root, fields, source if at_hand else None)
    if not runs:
        raise MissingInputError(
            f"{root} holds no clean EEG. Run the participant level into it first."
        )
    return {name: runs[name] for name in sorted(runs, key=natural_order)}
