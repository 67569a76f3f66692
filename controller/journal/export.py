"""A run as CSV."""

import csv
from typing import TextIO

from controller.journal.reader import JournalReader
from controller.journal.records import export_columns


def write_csv(journal: JournalReader, out: TextIO) -> None:
    """One row for each period. A value that is not known is left empty."""
    simulated = journal.meta("config")["plant"]["kind"] == "sim"
    writer = csv.DictWriter(out, export_columns(simulated=simulated), lineterminator="\n")
    writer.writeheader()
    writer.writerows(period.exported(simulated=simulated) for period in journal.periods())
