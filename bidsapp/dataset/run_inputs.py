"""From a pair of files to the frozen record that the workflows get."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset import clocks, fmriprep, sidecars
from sleepbold.bidsapp.dataset.fieldmaps import Found, find_fieldmaps
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.dataset.physio import find_physio
from sleepbold.bidsapp.dataset.score_files import marks_source, score_sources
from sleepbold.bidsapp.dataset.slices import check_header_tr, slice_times
from sleepbold.bidsapp.dataset.versions import choose_t1w, echo_of, is_magnitude
from sleepbold.bidsapp.outputs import provenance
from sleepbold.bidsapp.outputs.names import output_path
from sleepbold.bidsapp.review import decisions
from sleepbold.errors import SleepboldError, collect_notes, explained, pass_over, warn
from sleepbold.fmri.images import load_image
from sleepbold.preprocess.volumes import open_volumes
from sleepbold.workflows.records import RawBold, Run


@dataclass(frozen=True)
class Resolver:
    """Where a job's inputs are."""

    root: Path
    output: Path
    derivatives: Sequence[Path]
    t1w: Sequence[Path]
    config: Config
    eeg_only: bool
    fieldmaps: Sequence[Path] | None = None
    """Those that pass the filters; None for all."""
    sbrefs: Sequence[Path] | None = None

    def resolve(self, pair: Pair) -> None:
        """Give ``pair`` its run, its notes and any problem."""
        with collect_notes() as notes:
            try:
                self._bold(pair, self._eeg(pair))
            except Exception as error:
                pair.problem = explained(error)
        pair.notes += notes

    def _eeg(self, pair: Pair) -> Run:
        source = clocks.timed_source(self.root, pair, self.config)
        log = output_path(self.output, "decisions", pair.fields)
        pair.reviewed_at = provenance.record([log], {"output": self.output})
        standing = decisions.standing(decisions.read_log(log))
        pair.decisions = decisions.counts(standing)
        events = clocks.event_tables(self.root, pair, source, self.config)
        spindles = self.config.spindles
        own = next((table for table in events if table.path == source.events), None)
        return Run(
            pair.name,
            source,
            score_sources(self.root, pair, events, self.config),
            None,
            None,
            None,
            marks=marks_source(pair, own, spindles.marks, "marks"),
            examples=marks_source(pair, own, spindles.examples, "examples"),
            stimuli=tuple(events),
            review=decisions.as_review(standing),
        )

    def _bold(self, pair: Pair, run: Run) -> None:
        """A problem with the BOLD alone leaves a run for the EEG."""
        if pair.bold is None:
            pair.run = run
            return
        if not self.eeg_only:
            run = replace(run, physio=find_physio(self.root, pair.eeg, pair.bold, self.config))
        pair.sidecars += sidecars.inherited(self.root, pair.bold, "bold.json")
        sidecar = sidecars.metadata(self.root, pair.bold, "bold")
        tr, image = fmriprep.repetition_time(pair.bold, sidecar), None
        # With fMRIPrep's output, a DataLad user need not fetch the raw images.
        if self.eeg_only or not self.derivatives or pair.bold.exists():
            image = load_image(pair.bold, 4)
            pair.run = run = replace(run, tr=tr, n_volumes=image.shape[3])
            check_header_tr(pair.bold, image, tr)
        if pair.echoes and (self.eeg_only or self.derivatives):
            names = ", ".join(echo.name for echo in pair.echoes)
            pass_over(names, "of the raw run only the timing is read, which the echoes share.")
        if self.eeg_only:
            return
        if self.derivatives:
            folder = pair.bold.parent.relative_to(self.root)
            root, path = fmriprep.find_preprocessed(self.derivatives, folder, pair.bold)
            pair.sidecars += sidecars.inherited(root, path, "bold.json")
            bold, volumes = fmriprep.bold_source(root, path, sidecar, tr, image)
            pair.run = replace(run, tr=tr, n_volumes=volumes, bold=bold)
        elif image:
            pair.run = replace(run, raw_bold=self._raw_bold(pair, pair.bold, image, sidecar, tr))

    def _raw_bold(
        self, pair: Pair, path: Path, image: nib.Nifti1Image, sidecar: dict[str, Any], tr: float
    ) -> RawBold:
        reference = fmriprep.reference_time(path, {"SliceTimingCorrected": False}, sidecar, tr)
        settings = self.config.preprocess
        slices = slice_times(path, image, sidecar, tr) if settings.slice_timing else None
        if pair.echoes:
            warn(
                f"Echoes are not combined: {path.name} is used, and not "
                f"{', '.join(echo.name for echo in pair.echoes)}. Early echoes have little BOLD "
                'contrast; choose one with {"bold": {"echo": 2}} in a --bids-filter-file, or use '
                "fMRIPrep."
            )
        gigabytes = round(4 * float(np.prod(image.shape, dtype=float)) / 2**30, 2)
        found = Found()
        if settings.use_fieldmaps:
            found = find_fieldmaps(self.root, path, self.fieldmaps)
        pair.sidecars += found.sidecars
        return RawBold(
            path,
            choose_t1w(self.t1w, path) if settings.use_t1w else None,
            slices,
            reference,
            gigabytes,
            fmriprep.voxel_of(image),
            found.fieldmaps,
            found.encoding,
            self._sbref(path, sidecar),
        )

    def _sbref(self, bold: Path, sidecar: dict[str, Any]) -> Path | None:
        """Return the run's single-band image, if distortion bends the two alike."""
        key, run = "PhaseEncodingDirection", fmriprep.acquisition(bold)
        for path in sorted(bold.parent.glob("sub-*_sbref.nii*")):
            if fmriprep.acquisition(path) != run or echo_of(path) not in (0, echo_of(bold)):
                continue
            if not is_magnitude(path) or (self.sbrefs is not None and path not in self.sbrefs):
                continue
            try:
                own = sidecars.metadata(self.root, path, "sbref")
                open_volumes(path)
            except SleepboldError as error:
                warn(f"{path.name} is not used: {error}")
                continue
            if own.get(key, sidecar.get(key)) == sidecar.get(key):
                return path
            warn(f"{path.name} is not used, since its {key} is not the run's.")
        return None
