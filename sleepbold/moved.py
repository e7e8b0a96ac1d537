"""The modules that have moved since a release. Their old imports give the new module itself."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

MOVED = {
    "bidsapp.parser": "bidsapp.commands.parser",
    "bidsapp.tools_parser": "bidsapp.commands.tools_parser",
    "bidsapp.process": "bidsapp.commands.startup",
    "bidsapp.config": "bidsapp.commands.settings_file",
    "bidsapp.typed_toml": "bidsapp.commands.typed_toml",
    "bidsapp.job": "bidsapp.commands.job",
    "bidsapp.participant": "bidsapp.commands.participant_level",
    "bidsapp.group": "bidsapp.commands.group_level",
    "bidsapp.tools": "bidsapp.commands.tools.toolbox",
    "bidsapp.evaluation": "bidsapp.commands.tools.evaluation",
    "bidsapp.electrodes": "bidsapp.commands.tools.electrodes",
    "bidsapp.recordings": "bidsapp.commands.tools.recordings",
    "bidsapp.study": "bidsapp.commands.tools.simulated_study",
    "bidsapp.dataset": "bidsapp.dataset.pairing",
    "bidsapp.selection": "bidsapp.dataset.selection",
    "bidsapp.resolve": "bidsapp.dataset.run_inputs",
    "bidsapp.sidecars": "bidsapp.dataset.sidecars",
    "bidsapp.fmriprep": "bidsapp.dataset.fmriprep",
    "bidsapp.plan": "bidsapp.dataset.dry_run",
    "bidsapp.names": "bidsapp.outputs.names",
    "bidsapp.derivatives": "bidsapp.outputs.publishing",
    "bidsapp.status": "bidsapp.outputs.status",
    "bidsapp.provenance": "bidsapp.outputs.provenance",
    "bidsapp.locks": "bidsapp.outputs.locks",
    "bidsapp.quality": "bidsapp.outputs.quality",
    "bidsapp.group_members": "bidsapp.group.members",
    "bidsapp.group_plan": "bidsapp.group.planning",
    "bidsapp.group_tests": "bidsapp.group.comparisons",
    "bidsapp.people": "bidsapp.group.participants_table",
    "bidsapp.report": "bidsapp.reports.pages",
    "bidsapp.methods": "bidsapp.reports.methods",
    "bidsapp.references": "bidsapp.reports.references",
    "bidsapp.review.study": "bidsapp.review.runs",
    "workflows.eeg_steps": "workflows.steps.eeg",
    "workflows.stage_steps": "workflows.steps.stages",
    "workflows.sleep_steps": "workflows.steps.events",
    "workflows.preprocess_steps": "workflows.steps.preprocess",
    "workflows.bold_steps": "workflows.steps.bold",
    "workflows.map_steps": "workflows.steps.maps",
    "workflows.summary_steps": "workflows.steps.measures",
    "workflows.columns": "workflows.steps.columns",
    "workflows.sources": "workflows.steps.sources",
    "workflows.step": "workflows.engine.step",
    "workflows.runner": "workflows.engine.runner",
    "workflows.forking": "workflows.engine.forking",
    "eeg.headers": "eeg.reading.headers",
    "eeg.blocks": "eeg.reading.blocks",
    "eeg.downsample": "eeg.reading.downsample",
    "eeg.channels": "eeg.reading.channels",
    "eeg.sites": "eeg.reading.sites",
    "eeg.splice": "eeg.reading.splice",
    "eeg.timing": "eeg.timing.volumes",
    "eeg.markers": "eeg.timing.markers",
    "eeg.scanning": "eeg.timing.scanning",
    "eeg.gradient": "eeg.gradient.template",
    "eeg.heartbeats": "eeg.pulse.heartbeats",
    "eeg.rhythm": "eeg.pulse.rhythm",
    "eeg.ica": "eeg.interference.ica",
    "eeg.bads": "eeg.quality.bads",
    "eeg.quality": "eeg.quality.residuals",
    "eeg.epochs": "eeg.numerics.epochs",
    "eeg.lowrank": "eeg.numerics.lowrank",
    "fmri.conditions": "fmri.first_level.conditions",
    "fmri.design": "fmri.first_level.design",
    "fmri.glm": "fmri.first_level.glm",
    "fmri.noise": "fmri.first_level.noise",
    "fmri.fir": "fmri.first_level.fir",
    "fmri.ppi": "fmri.first_level.ppi",
    "fmri.distributions": "fmri.first_level.distributions",
    "fmri.connectivity": "fmri.connectivity.seed_maps",
    "fmri.confounds": "fmri.nuisance.confounds",
}
"""Old and new names within the package."""


class Finder:
    """Answers the import of an old name that nothing else bears now."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        known = name.startswith("sleepbold.") and name.removeprefix("sleepbold.") in MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Take the default, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _successor(module.__name__)


def _successor(name: str) -> ModuleType:
    return importlib.import_module("sleepbold." + MOVED[name.removeprefix("sleepbold.")])


def former_names(package: str) -> Callable[[str], Any]:
    """Return the ``__getattr__`` of a package that bears the name of a module that moved."""

    def look_up(name: str) -> Any:
        if name.startswith("__") or find_spec(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(_successor(package), name)

    return look_up
