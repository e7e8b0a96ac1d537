"""The one table of output names."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1
"""Of the derivatives: their names, columns and sidecars."""

RUN_OUTPUTS = {
    "clean": "{folder}/{datatype}/{run}_desc-clean_{datatype}.vhdr",
    "channels": "{folder}/{datatype}/{run}_desc-clean_channels.tsv",
    "heartbeats": "{folder}/{datatype}/{run}_desc-heartbeats_events.tsv",
    "artifacts": "{folder}/{datatype}/{run}_desc-artifacts_events.tsv",
    "stages": "{folder}/{datatype}/{run}_desc-stages_events.tsv",
    "unreviewed_stages": "{folder}/{datatype}/{run}_desc-unreviewed_events.tsv",
    "k_complexes": "{folder}/{datatype}/{run}_desc-kcomplexes_events.tsv",
    "trials": "{folder}/{datatype}/{run}_desc-trials_events.tsv",
    "spindles": "{folder}/{datatype}/{run}_desc-spindles_events.tsv",
    "channel_spindles": "{folder}/{datatype}/{run}_desc-channelSpindles_events.tsv",
    "slow_waves": "{folder}/{datatype}/{run}_desc-slowwaves_events.tsv",
    "channel_slow_waves": "{folder}/{datatype}/{run}_desc-channelSlowwaves_events.tsv",
    "slow_oscillations": "{folder}/{datatype}/{run}_desc-slowoscillations_events.tsv",
    "controls": "{folder}/{datatype}/{run}_desc-controls_stats.tsv",
    "spectrogram": "{folder}/{datatype}/{run}_spectrogram.tsv",
    "preprocessed": "{folder}/func/{run}_space-{space}_desc-preproc_bold.nii.gz",
    "mask": "{folder}/func/{run}_space-{space}_desc-brain_mask.nii.gz",
    "tissues": "{folder}/func/{run}_space-{space}_dseg.nii.gz",
    "confounds": "{folder}/func/{run}_desc-confounds_timeseries.tsv",
    "design": "{folder}/func/{run}_design.tsv",
    "region_series": "{folder}/func/{run}_space-{space}_atlas-{atlas}_desc-denoised_timeseries.tsv",
    "run_figure": "{person}/figures/{run}_desc-{desc}_run.png",
}
UNIT_OUTPUTS = {
    "measures": "{folder}/{datatype}/{unit}_desc-{desc}_stats.tsv",
    "contrast": "{folder}/func/{unit}_space-{space}_contrast-{contrast}_stat-{stat}_statmap.nii.gz",
    "connectivity": (
        "{folder}/func/{unit}_space-{space}_seed-{seed}_stage-{stage}_stat-effect_statmap.nii.gz"
    ),
    "clusters": "{folder}/func/{unit}_space-{space}_contrast-{contrast}_clusters.tsv",
    "ppi": "{folder}/func/{unit}_space-{space}_ppi-{ppi}_seed-{seed}_stat-{stat}_statmap.nii.gz",
    "detector": "{folder}/func/{unit}_space-{space}_detector-{detector}_stat-{stat}_statmap.nii.gz",
    "matrix": (
        "{folder}/func/{unit}_space-{space}_atlas-{atlas}_stage-{stage}_stat-correlation_relmat.tsv"
    ),
    "unit_figure": "{person}/figures/{unit}_desc-{desc}_summary.png",
}
GROUP_OUTPUTS = {
    "group_map": "group/{prefix}space-{space}_{test}_stat-{stat}_statmap.nii.gz",
    "group_clusters": "group/{prefix}space-{space}_{test}_clusters.tsv",
    "group_peaks": "group/{prefix}space-{space}_{test}_peaks.tsv",
    "group_matrix": "group/{prefix}space-{space}_{test}_stat-{stat}_relmat.tsv",
    "group_edges": "group/{prefix}space-{space}_{test}_edges.tsv",
    "group_figure": "group/figures/{prefix}space-{space}_{test}_maps.png",
}
OUTPUTS = {
    **RUN_OUTPUTS,
    **UNIT_OUTPUTS,
    **GROUP_OUTPUTS,
    "group_measures": "group/desc-{desc}_stats.tsv",
    "group_drawing": "group/figures/{desc}_figure.{extension}",
    "person_drawing": "{person}/figures/{desc}_figure.{extension}",
    "status": "{person}/log/{unit}_status.json",
    "unfinished": "{person}/log/{unit}_unfinished.txt",
    "decisions": "review/{run}_decisions.jsonl",
    "graph": "logs/{person}_graph.svg",
    "report": "{person}.html",
    "group_report": "group.html",
}


@dataclass(frozen=True)
class Unit:
    """A person's session and task: the runs that are combined into one set of maps."""

    subject: str
    session: str | None
    task: str | None

    @property
    def prefix(self) -> str:
        """The session and the task as they open a name, such as ``ses-1_task-sleep_``."""
        parts = (("ses", self.session), ("task", self.task))
        return "".join(f"{key}-{label}_" for key, label in parts if label)

    @property
    def name(self) -> str:
        return f"sub-{self.subject}_{self.prefix}"[:-1]

    @property
    def fields(self) -> dict[str, str]:
        """The values for the templates in `OUTPUTS`."""
        person = f"sub-{self.subject}"
        folder = f"{person}/ses-{self.session}" if self.session else person
        return {"person": person, "folder": folder, "unit": self.name}


def output_path(root: Path, kind: str, fields: Mapping[str, str]) -> Path:
    """Return where an output goes."""
    return root / OUTPUTS[kind].format_map(fields)


def existing(root: Path, kind: str, fields: Mapping[str, str]) -> Iterator[Path]:
    """Yield the outputs of one kind that are on disk, whatever the fields not given."""
    escaped = {key: glob.escape(value) for key, value in fields.items()}
    pattern = OUTPUTS[kind].format_map(defaultdict(lambda: "*", escaped))
    yield from sorted(root.glob(pattern.replace("**", "*")))


def sidecar_of(path: Path) -> Path:
    """Return the name of the JSON beside ``path``."""
    return path.with_name(re.sub(r"(\.nii)?\.\w+$", ".json", path.name))


def natural_order(name: str) -> str:
    """Return a key under which ``run-2`` sorts before ``run-10``."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name)
