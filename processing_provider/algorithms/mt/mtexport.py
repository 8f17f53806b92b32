"""The MT layer to EDI files."""

from __future__ import annotations

from ....core.base import listed
from ....core.formats.mt.edi_writer import edi_paths, write_edi_files
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.domain.mt_sites import read_mt_data, sites_parameter
from ...layers.post_processor import provenance
from ...run import Run


class MtExport(Algorithm):
    TITLE = "Export MT data to EDI"
    GROUP = Group.MT_DATA
    HELP = """Writes an EDI file per site, for other MT programs. It holds the position (WGS 84),
    impedances in mV/km/nT, tipper, variances and rotation; masked values are marked as empty.
    Importing the files gives the same data again.

    Fields that you or other steps added are not part of EDI, and are left out. An earlier export
    in the folder is replaced, but an EDI file from another program never is."""

    def declare(self) -> list[p.Definition]:
        return [
            sites_parameter(),
            p.folder_output("OUTPUT", "Folder for the EDI files", "Each is named after its site."),
        ]

    def execute(self, run: Run) -> None:
        soundings = read_mt_data(run).soundings
        staged = run.outputs.stage("OUTPUT")
        edi_paths(soundings, run.outputs.files["OUTPUT"].path)  # Checks the final folder.
        remarks = [f"{key}: {value}" for key, value in provenance(run).items()]
        write_edi_files(soundings, staged, remarks=remarks, progress=run.progress)
        if unplaced := [each.name for each in soundings if not each.placed]:
            run.progress.warn(f"These sites are written without a position: {listed(unplaced)}.")
        run.progress.note(f"EDI files written: {len(soundings):,}.")
