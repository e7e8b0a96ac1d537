"""The analyses of BOLD, the group tests and the controls, from a notebook or a script.

Each function calls the code that the command calls, and gives the same numbers.
"""

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.outputs.loading import Outputs, load_outputs
from sleepbold.fmri.regions.effects import region_effects
from sleepbold.notebook.controls import check_run
from sleepbold.notebook.maps import Connectivity, FirstLevel, connectivity, first_level
from sleepbold.notebook.runs import SleepRun, open_run
from sleepbold.stats.edges import edge_test
from sleepbold.stats.maps import map_test, region_test

__all__ = [
    "Config",
    "Connectivity",
    "FirstLevel",
    "Outputs",
    "SleepRun",
    "check_run",
    "connectivity",
    "edge_test",
    "first_level",
    "load_outputs",
    "map_test",
    "open_run",
    "region_effects",
    "region_test",
]
