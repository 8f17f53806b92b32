"""MT files to the MT layer."""

from __future__ import annotations

from ....core.em.sites import joined
from ....core.formats.mt.survey import read_mt_files
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import QgisSystem, wgs84
from ...layers.domain.mt_sites import write_mt_sites
from ...run import Run

_UNITS = {
    "As each file says (mV/km/nT if it does not)": None,
    "mV/km/nT": "mV/km/nT",
    "Ohm (E/H)": "ohm",
    "m/s (E/B in V/m/T)": "m/s",
}
_FILES = "MT files (*.edi *.EDI *.xml *.j *.zmm *.zrr *.zss *.zip *.ZIP *.gz);;All files (*)"


class MtImport(Algorithm):
    TITLE = "Import MT data"
    GROUP = Group.MT_DATA
    HELP = """Puts magnetotelluric (MT) sites on the map from EDI, EMTF XML, J or Z files, which are
    told by their content. Choose a folder, a ZIP archive or one file. EDI files may hold
    impedances, cross-spectra, or only resistivity and phase.

    The result is the MT layer that every other MT tool takes: ordinary points in WGS 84, one per
    site and frequency, which you can filter, select, join and reproject. Each site keeps the axes
    of its file, recorded in the field rotation. Missing values are NULL.

    Read the log. It names each file that was skipped, sites without a position, sites that share
    a name or a position, and values that suggest the wrong units. Files may be up to 20 MB, and an
    archive may unpack to 20,000 files and 2,000 MB."""

    def declare(self) -> list[p.Definition]:
        folder_tip = "Its MT files are read or, if it has none, those in its subfolders."
        units_tip = "Set this if resistivities come out about a million times too high or too low."
        conjugate_tip = (
            "Tick this if phases come out near -45° where they should be near 45°. It reverses "
            "the imaginary parts."
        )
        return [
            p.folder("INPUT", "Folder of MT files", folder_tip, optional=True),
            p.file(
                "FILE",
                "Or one MT file or ZIP archive",
                "EDI, EMTF XML, J or Z, or an archive of them with any subfolders.",
                file_filter=_FILES,
                optional=True,
            ),
            p.choice("UNITS", "Impedance units in the files", units_tip, _UNITS),
            *p.advanced(p.flag("CONJUGATE", "In the files, time goes as exp(-iωt)", conjugate_tip)),
            p.vector_output("OUTPUT", "MT sites", "A point per site and frequency.", "point"),
            p.number_output("SITE_COUNT", "Number of sites"),
        ]

    def execute(self, run: Run) -> None:
        source = run.path(run.one_of("INPUT", "FILE"))
        soundings = read_mt_files(
            [source],
            run.option("UNITS", _UNITS.values()),
            run.flag("CONJUGATE"),
            lambda: QgisSystem(wgs84(), run.context.transformContext()),
            run.progress.part(0, 0.6),
        )
        frequency = joined(soundings, "frequency")
        run.progress.note(
            f"Sites read: {len(soundings):,}, from {frequency.max():.4g} down to "
            f"{frequency.min():.4g} Hz."
        )
        write_mt_sites(run, "OUTPUT", soundings, title=f"MT sites, {source.stem}")
        run.set_numbers(SITE_COUNT=len(soundings))
