"""Tables that a test writes as text, read as a script would."""

from dataclasses import dataclass

import numpy as np

from geoinv.core.formats.readers import PointTable, read_table

from .progress import Recorder


@dataclass
class Reading:
    table: PointTable
    warnings: list

    @property
    def points(self):
        return np.c_[self.table.x, self.table.y]

    def cells(self, name):
        return [None if cell != cell else cell for cell in self.table.columns[name].tolist()]


def read_text_table(folder, text, **options):
    """The warning that a table has no CRS is left out."""
    path, log = folder / "t.csv", Recorder()
    path.write_text(text, "utf-8")
    table = read_table(path, progress=log, **options)
    return Reading(table, [each for each in log.warnings if "none is guessed" not in each])
