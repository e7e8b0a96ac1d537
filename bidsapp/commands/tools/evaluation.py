"""The scores, curves and threshold that ``sleepbold-tools evaluate`` writes."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.bidsapp.commands.settings_file import Config, as_toml
from sleepbold.bidsapp.commands.tools.hypnograms import open_hypnogram
from sleepbold.bidsapp.commands.tools.recordings import open_examples, open_with_findings
from sleepbold.eeg.io import is_recording
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.errors import BadDataError, about, warn
from sleepbold.events import spans_of
from sleepbold.files import write_text
from sleepbold.sleep.stages import in_stages
from sleepbold.spindles import evaluate
from sleepbold.spindles.detect import detect_spindles
from sleepbold.spindles.detectors import choose_detector
from sleepbold.spindles.marks import read_marks
from sleepbold.tables import write_tsv
from sleepbold.types import Array
from sleepbold.viz.evaluation import plot_precision_recall, plot_thresholds
from sleepbold.viz.style import save

FILES = ("scores.tsv", "thresholds.tsv", "precision_recall.png", "thresholds.png", "settings.toml")
_STEPS = 21
_FEW_MARKS = 30


@dataclass(frozen=True)
class _Detections:
    """The spans as they are, and under each value of ``setting``."""

    spans: Array
    setting: str
    sweep: dict[float, Array]
    usable: Array | None
    """The recording's time that is not bad; None for a table, which does not tell."""


def run_evaluation(args: argparse.Namespace, config: Config) -> None:
    """Score ``args.detections`` against ``args.raters``, and write `FILES` in ``args.output``."""
    raters = [read_marks(path) for path in args.raters]
    if is_recording(args.detections):
        raw, beats = open_with_findings(args.detections, config.eeg)
        hypnogram = open_hypnogram(args.hypnogram, config.scores, (args.detections, raw))
        found = _from_recording(args.detections, raw, beats, hypnogram, config)
    else:
        hypnogram = open_hypnogram(args.hypnogram, config.scores)
        found = _from_table(args.detections)
    last = max(np.max(spans, initial=0) for spans in (found.spans, *map(spans_of, raters)))
    scored = _scored(found.usable, hypnogram, last, args.until, config)
    references = {"consensus": evaluate.consensus(raters, len(scored), args.consensus)}
    if len(raters) > 1:
        references |= {
            str(path): evaluate.consensus([marks], len(scored), 0)
            for path, marks in zip(args.raters, raters, strict=True)
        }
    marked = references["consensus"]
    hits, _, misses, _ = evaluate.count_events(marked, marked, scored, args.overlap)
    if not hits + misses:
        raise BadDataError(
            f"No mark of {', '.join(map(str, args.raters))} lies in the scored time. Check that "
            "marks, hypnogram and recording count seconds from the same moment."
        )

    def scores(spans: Array, reference: Array) -> pd.DataFrame:
        return evaluate.evaluate_spindles(spans, reference, scored, args.overlap).round(4)

    table = pd.concat(
        {name: scores(found.spans, spans) for name, spans in references.items()},
        names=["reference"],
    )
    write_tsv(args.output / FILES[0], table.reset_index(0))
    print(table.droplevel(1).drop(columns="tn").to_string(float_format="{:.3f}".format))
    if len(found.sweep) < 2:
        warn("The detections have no confidence to vary. Give the recording to get curves.")
        for name in FILES[1:]:
            (args.output / name).unlink(missing_ok=True)
        return
    if hits < _FEW_MARKS:
        warn(f"A threshold chosen on {hits} spindles is uncertain; mark {_FEW_MARKS} or more.")
    curve = pd.concat(
        {at: scores(spans, marked) for at, spans in found.sweep.items()}, names=["threshold"]
    ).reset_index(0)
    chosen, f1 = evaluate.cross_validate(found.sweep, marked, scored, args.overlap)
    write_tsv(args.output / FILES[1], curve)
    save(plot_precision_recall(curve, chosen), args.output / FILES[2])
    save(plot_thresholds(curve, chosen, f"spindles.{found.setting}"), args.output / FILES[3])
    verdict = (
        f"spindles.{found.setting} = {chosen:g} scores best; chosen so, event F1 is {f1:.3f} on "
        f"held-out time ({evaluate.FOLDS} folds)."
    )
    tuned = config.spindles.model_copy(update={found.setting: chosen})
    write_text(
        args.output / FILES[4],
        f"# {verdict}\n" + as_toml(config.model_copy(update={"spindles": tuned})),
    )
    print(f"\n{verdict}\nUse it with --config {args.output / FILES[4]}")


def _from_recording(
    path: Path,
    raw: mne.io.BaseRaw,
    beats: Array | None,
    hypnogram: pd.DataFrame | None,
    config: Config,
) -> _Detections:
    examples = open_examples(config.spindles)

    def spans(threshold: float | None) -> Array:
        settings = config.spindles.model_copy(update={"threshold": threshold})
        with about(path):
            return spans_of(
                detect_spindles(raw, hypnogram, settings, heartbeats=beats, examples=examples)
            )

    values = np.linspace(*choose_detector(config.spindles).sweep, _STEPS).round(4).tolist()
    usable = ~is_bad(raw, np.arange(0, raw.n_times / raw.info["sfreq"], 1 / evaluate.RATE))
    return _Detections(
        spans(config.spindles.threshold), "threshold", {at: spans(at) for at in values}, usable
    )


def _from_table(path: Path) -> _Detections:
    events = read_marks(path)
    confidence = events["confidence"].to_numpy()
    values = (
        np.quantile(confidence, np.linspace(0, 1, _STEPS), method="lower") if len(events) else []
    )
    sweep = {float(at): spans_of(events[confidence >= at]) for at in values}
    return _Detections(spans_of(events), "min_confidence", sweep, None)


def _scored(
    usable: Array | None,
    hypnogram: pd.DataFrame | None,
    last: float,
    until: float | None,
    config: Config,
) -> Array:
    """Mark the time that counts: the searched stages, less bad stretches, before ``until``."""
    if usable is None:
        if until is None and hypnogram is None:
            warn(
                "Without --until or --hypnogram, the scored time is taken to end at the last event."
            )
        ends = spans_of(hypnogram)[:, 1] if hypnogram is not None else np.empty(0)
        end = until or max([last, *(end for end in ends if np.isfinite(end))])
        usable = np.ones(int(np.ceil(end * evaluate.RATE)) + 1, dtype=bool)
    times = np.arange(len(usable)) / evaluate.RATE
    scored = usable & (times < (until or np.inf))
    return (
        scored
        if hypnogram is None
        else scored & in_stages(hypnogram, times, config.spindles.stages)
    )
