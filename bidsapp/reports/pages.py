"""Self-contained HTML reports, built from what is in the output folder."""

from sleepbold.bidsapp.reports.group_page import write_group
from sleepbold.bidsapp.reports.person_page import write_participant

__all__ = ["write_group", "write_participant"]
