"""Writing a simulated study as BIDS, with BOLD in fMRIPrep's layout, and its truth."""

import multiprocessing
import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne_bids import BIDSPath, update_sidecar_json, write_raw_bids
from threadpoolctl import threadpool_limits

from sleepbold import __version__
from sleepbold.bidsapp.outputs.names import Unit
from sleepbold.eeg.io import write_blocks
from sleepbold.errors import UsageError
from sleepbold.files import read_json, write_json, write_text
from sleepbold.simulate import bold, cap, native
from sleepbold.simulate.recording import LEAD, RESOLUTION, Recording
from sleepbold.simulate.rough import Roughness
from sleepbold.simulate.run import SimulatedRun, descent, simulate_run
from sleepbold.simulate.scanner import Scanner
from sleepbold.sleep.stages import STAGES
from sleepbold.tables import write_tsv
from sleepbold.threads import slices

_TASK = "sleep"
_SPACE = "space-MNI152NLin2009cAsym"
_TRUTH_VERSION = 1


@dataclass(frozen=True)
class Study:
    """What to simulate."""

    participants: int = 8
    sessions: int = 1
    runs: int = 1
    minutes: float = 9.0
    seed: int = 0
    effect: float = 1.0
    sfreq: float = 5000.0
    tr: float = 2.0
    voxel: float = 4.0
    raw: bool = False
    """Whether the BOLD in ``bids`` lies in a person's own space, with motion and a T1w."""
    rough: bool = False
    """Whether the scanner is the rough one of `sleepbold.simulate.rough`."""
    loops: int = 0
    """Carbon-wire loops on the cap; they bring the rough scanner with them."""
    coupled: float = 0.0
    """The share of spindles that lie on a slow wave."""


def write_study(root: Path, study: Study, nprocs: int, say: Callable[[str], None]) -> None:
    """Write ``bids``, ``fmriprep`` and ``truth`` in ``root``, unless they hold this study."""
    record = root / "truth" / "study.json"
    described = {"FormatVersion": _TRUTH_VERSION, "Version": __version__, "Study": asdict(study)}
    saved = read_json(record) if record.exists() else {}
    if not saved or asdict(Study()) | saved.get("Study", {}) != described["Study"]:
        for folder in ("bids", "fmriprep", "truth"):
            if (root / folder).exists():
                raise UsageError(f"{root / folder} exists and is not this study. Use a new folder.")
    if saved.get("Complete"):
        say(f"{root} already holds this study.")
        return
    write_json(record, described)
    _write_descriptions(root, study)
    numbers = list(product(*map(range, (study.participants, study.sessions, study.runs))))
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(nprocs, len(numbers)), context) as pool:
        for count, name in enumerate(pool.map(partial(_write_run, root, study), numbers), start=1):
            say(f"[simulate {count}/{len(numbers)}] {name}")
    coupled = {name: {"Centres": at, "ByStage": r} for name, (at, r) in bold.COUPLED.items()}
    planted = {"Thalamus": bold.THALAMUS, "Response": bold.RESPONSE, "Coupled": coupled}
    write_json(record, described | planted | {"Complete": True})


def _write_descriptions(root: Path, study: Study) -> None:
    common = {
        "BIDSVersion": "1.10.0",
        "GeneratedBy": [{"Name": "sleepbold-tools simulate", "Version": __version__}],
    }
    for folder, name, kind in (
        ("bids", "Simulated sleep EEG-fMRI", "raw"),
        ("fmriprep", "Simulated BOLD in fMRIPrep's layout", "derivative"),
    ):
        description = {"Name": name, "DatasetType": kind} | common
        write_json(root / folder / "dataset_description.json", description)
    write_text(root / "bids" / "README", "Simulated data, made by `sleepbold-tools simulate`.\n")
    people = [f"sub-{number + 1:02}" for number in range(study.participants)]
    ages = np.random.default_rng(study.seed).integers(19, 40, len(people))
    # Nothing that is planted depends on these two.
    table = {"participant_id": people, "age": ages, "group": np.resize(["a", "b"], len(people))}
    write_tsv(root / "bids" / "participants.tsv", pd.DataFrame(table))


def _write_run(root: Path, study: Study, numbers: tuple[int, ...]) -> str:
    person, session, number = numbers
    unit = Unit(f"{person + 1:02}", str(session + 1) if study.sessions > 1 else None, _TASK)
    name, folder = f"{unit.name}_run-{number + 1}", unit.fields["folder"]
    rng = np.random.default_rng([study.seed, *numbers])
    scanner = Scanner(
        tr=study.tr,
        excitations=round(17 * study.tr),
        clock_ppm=rng.uniform(-20, 20),
        dummies=min(3, int((LEAD - 2) / study.tr)),
        sfreq=study.sfreq,
    )
    with threadpool_limits(1):
        rough = Roughness(loops=study.loops) if study.rough or study.loops else None
        stages = descent(60 * study.minutes)
        run = simulate_run(stages, scanner, rng, rough=rough, coupled=study.coupled)
        reference = round(float(scanner.slice_times[-1] / 2), 4)
        times = np.arange(len(run.recording.markers)) * scanner.period + reference
        images = bold.simulate_bold(
            times,
            run.hypnogram,
            run.spindles,
            run.movements,
            rng,
            voxel=study.voxel,
            effect=study.effect,
        )
    eeg = BIDSPath(unit.subject, unit.session, _TASK, run=str(number + 1), datatype="eeg")
    _write_eeg(root, eeg.update(root=root / "bids"), run, scanner)
    _write_bold(root, Path(folder, "func"), name, images, scanner, reference)
    truth = root / "truth"
    if study.raw:
        head = native.Head(np.random.default_rng([study.seed, person]))
        acquired, motion, times = native.acquire(images, head, study.tr, reference, rng)
        acquired.to_filename(root / "bids" / folder / "func" / f"{name}_bold.nii.gz")
        sidecar = {"TaskName": _TASK, "RepetitionTime": study.tr, "SliceTiming": times.tolist()}
        write_json(root / "bids" / folder / "func" / f"{name}_bold.json", sidecar)
        write_tsv(truth / f"{name}_motion.tsv", motion)
        if not number:
            (anat := root / "bids" / folder / "anat").mkdir(exist_ok=True)
            head.t1w(rng).to_filename(
                anat / f"{Unit(unit.subject, unit.session, None).name}_T1w.nii.gz"
            )
    write_tsv(truth / f"{name}_stages.tsv", run.hypnogram)
    write_tsv(truth / f"{name}_spindles.tsv", run.spindles)
    write_tsv(truth / f"{name}_slowwaves.tsv", run.slow_waves)
    arrays = {"eeg": run.eeg, "beats": run.recording.beats, "movements": run.movements}
    np.savez(truth / f"{name}.npz", allow_pickle=False, channels=np.array(cap.CHANNELS), **arrays)
    return name


def write_recording(path: Path, recording: Recording, names: list[str], sfreq: float) -> None:
    """Write BrainVision as an amplifier does: 16 bits, with ``R128`` at each stored volume."""
    parts = slices(recording.data.shape[1], 8192)
    steps = (np.rint(recording.data[:, part] / RESOLUTION).astype("<i2") for part in parts)
    markers = [("Response", "R128", sample, 1) for sample in recording.markers]
    write_blocks(path, steps, names, sfreq, markers, RESOLUTION)


def _write_eeg(root: Path, path: BIDSPath, run: SimulatedRun, scanner: Scanner) -> None:
    """Export the recording as an amplifier does, and bring it into BIDS with mne-bids."""
    loops = [f"CWL{n}" for n in range(1, len(run.recording.data) - len(cap.CHANNELS))]
    # mne-bids also rewrites participants.tsv, without our ages, so it gets a root of its own.
    with tempfile.TemporaryDirectory(dir=root, prefix=".") as draft:
        export = Path(draft, "export.vhdr")
        write_recording(export, run.recording, [*cap.CHANNELS, *loops, "ECG"], scanner.sfreq)
        raw = mne.io.read_raw_brainvision(export, misc=loops, verbose="error")
        raw.set_channel_types({"ECG": "ecg"})
        scores = run.hypnogram  # these go to events.tsv; the volumes' markers stay in the .vmrk
        raw.set_annotations(
            mne.Annotations(scores["onset"] + LEAD, scores["duration"], scores["stage"]),
            verbose="error",
        )
        codes = {stage: code for code, stage in enumerate(STAGES)}
        written = write_raw_bids(
            raw, path.copy().update(root=draft), event_id=codes, verbose="error"
        )
        sidecar = written.copy().update(extension=".json")
        facts = {"EEGReference": cap.REFERENCE, "Manufacturer": "n/a"}
        update_sidecar_json(sidecar, facts, verbose="error")
        for file in written.directory.iterdir():
            file.replace(path.mkdir().directory / file.name)


def _write_bold(
    root: Path, folder: Path, name: str, images: bold.Bold, scanner: Scanner, reference: float
) -> None:
    raw, done = root / "bids" / folder, root / "fmriprep" / folder
    sidecar = {"TaskName": _TASK, "RepetitionTime": scanner.tr}
    write_json(raw / f"{name}_bold.json", sidecar)
    corrected = {"SkullStripped": True, "SliceTimingCorrected": True, "StartTime": reference}
    write_json(done / f"{name}_{_SPACE}_desc-preproc_bold.json", sidecar | corrected)
    images.image.to_filename(raw / f"{name}_bold.nii.gz")
    shutil.copyfile(raw / f"{name}_bold.nii.gz", done / f"{name}_{_SPACE}_desc-preproc_bold.nii.gz")
    images.mask.to_filename(done / f"{name}_{_SPACE}_desc-brain_mask.nii.gz")
    write_tsv(done / f"{name}_desc-confounds_timeseries.tsv", images.confounds)
