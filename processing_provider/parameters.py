"""Short ways to declare parameters. Each has a label, with its unit, and a tooltip."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Union

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputDefinition,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition as Parameter,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExpression,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from .resources import tr

if TYPE_CHECKING:  # The provider loads without numpy.
    from ..core.base.units import Dimension

Definition = Union[Parameter, QgsProcessingOutputDefinition]

_GEOMETRY = {
    "point": QgsProcessing.SourceType.TypeVectorPoint,
    "line": QgsProcessing.SourceType.TypeVectorLine,
    "polygon": QgsProcessing.SourceType.TypeVectorPolygon,
    "table": QgsProcessing.SourceType.TypeVector,
}


def explained(parameter: Parameter, tip: str) -> Parameter:
    parameter.setHelp(tr(tip))
    return parameter


def advanced(*parameters: Parameter) -> list[Parameter]:
    """The same parameters, folded away under Advanced."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return list(parameters)


def raster(name: str, label: str, tip: str, *, optional: bool = False) -> Parameter:
    return explained(QgsProcessingParameterRasterLayer(name, tr(label), optional=optional), tip)


def vector(name: str, label: str, tip: str, geometry: str, *, optional: bool = False) -> Parameter:
    """`geometry` is "point", "line", "polygon" or "table"."""
    types = [_GEOMETRY[geometry]]
    source = QgsProcessingParameterFeatureSource(name, tr(label), types, optional=optional)
    return explained(source, tip)


def field(
    name: str, label: str, tip: str, layer: str, *, optional: bool = False, numeric: bool = True
) -> Parameter:
    """It starts empty in every dialog, and again whenever its layer changes."""
    kinds = QgsProcessingParameterField.DataType
    kind = kinds.Numeric if numeric else kinds.Any
    column = QgsProcessingParameterField(name, tr(label), None, layer, kind, optional=optional)
    # QGIS would fill a required box with the first field, which is mostly a key. Ticking "Selected
    # features only" brings this default back, so a likely name would silently undo a choice.
    if not optional:
        column.setGuiDefaultValueOverride("")
    return explained(column, tip)


def number(
    name: str,
    label: str,
    tip: str,
    *,
    default: float | None = None,
    optional: bool = False,
    integer: bool = False,
    minimum: float | None = None,
    maximum: float | None = None,
) -> Parameter:
    """An optional number without a default shows as "Not set", which means automatic."""
    kinds = QgsProcessingParameterNumber.Type
    kind = kinds.Integer if integer else kinds.Double
    parameter = QgsProcessingParameterNumber(name, tr(label), kind, default, optional)
    if minimum is not None:
        parameter.setMinimum(minimum)
    if maximum is not None:
        parameter.setMaximum(maximum)
    return explained(parameter, tip)


def optional_number(name: str, label: str, tip: str, **limits: Any) -> Parameter:
    return number(name, label, tip, optional=True, **limits)


def size(name: str, label: str, tip: str) -> Parameter:
    """An optional number that cannot be negative, such as a length."""
    return optional_number(name, label, tip, minimum=0)


def azimuth(name: str, label: str, tip: str) -> Parameter:
    return optional_number(name, label, tip, minimum=-360, maximum=360)


def integer(name: str, label: str, tip: str, **options: Any) -> Parameter:
    """Optional unless it has a default."""
    return number(name, label, tip, integer=True, optional="default" not in options, **options)


def choice(name: str, label: str, tip: str, options: Iterable[str], default: int = 0) -> Parameter:
    """Saved models hold an option's position, so new options go last."""
    labels = [tr(option) for option in options]
    return explained(QgsProcessingParameterEnum(name, tr(label), labels, False, default), tip)


def unit(name: str, label: str, dimension: Dimension) -> Parameter:
    """A choice that overrules the unit that a band or a field declares."""
    tip = (
        "As labelled means the unit in the band's metadata, or in the field's name or alias, and "
        f"{dimension.standard} if there is none."
    )
    return choice(name, label, tip, ["As labelled", *dimension.units])


def flag(name: str, label: str, tip: str, *, default: bool = False) -> Parameter:
    return explained(QgsProcessingParameterBoolean(name, tr(label), default), tip)


def text(
    name: str, label: str, tip: str, *, default: str | None = None, optional: bool = False
) -> Parameter:
    return explained(QgsProcessingParameterString(name, tr(label), default, False, optional), tip)


def expression(name: str, label: str, tip: str, layer: str) -> Parameter:
    """An optional expression on the fields of the parameter `layer`."""
    return explained(QgsProcessingParameterExpression(name, tr(label), None, layer, True), tip)


def crs(name: str, label: str, tip: str) -> Parameter:
    return explained(QgsProcessingParameterCrs(name, tr(label), optional=True), tip)


def file(
    name: str, label: str, tip: str, *, file_filter: str = "", optional: bool = False
) -> Parameter:
    parameter = QgsProcessingParameterFile(
        name, tr(label), optional=optional, fileFilter=file_filter
    )
    return explained(parameter, tip)


def folder(name: str, label: str, tip: str, *, optional: bool = False) -> Parameter:
    behavior = QgsProcessingParameterFile.Behavior.Folder
    return explained(QgsProcessingParameterFile(name, tr(label), behavior, optional=optional), tip)


def raster_output(name: str, label: str, tip: str, *, optional: bool = False) -> Parameter:
    """Optional outputs are skipped unless the user asks for them."""
    output = QgsProcessingParameterRasterDestination(name, tr(label), None, optional, not optional)
    return explained(output, tip)


def vector_output(
    name: str, label: str, tip: str, geometry: str, *, optional: bool = False
) -> Parameter:
    kind = _GEOMETRY[geometry]
    output = QgsProcessingParameterFeatureSink(name, tr(label), kind, None, optional, not optional)
    return explained(output, tip)


def by_default(output: Parameter) -> Parameter:
    """An optional output that the dialog makes unless it is told not to."""
    output.setCreateByDefault(True)
    return output


def file_output(name: str, label: str, tip: str, file_filter: str) -> Parameter:
    """An optional file that is not a layer."""
    output = QgsProcessingParameterFileDestination(name, tr(label), file_filter, None, True, False)
    return explained(output, tip)


def folder_output(name: str, label: str, tip: str) -> Parameter:
    return explained(QgsProcessingParameterFolderDestination(name, tr(label)), tip)


def report_output(*, optional: bool = True) -> Parameter:
    """`REPORT`, which the dialog makes by default."""
    output = QgsProcessingParameterFileDestination(
        "REPORT", tr("Report"), "HTML files (*.html)", None, optional, True
    )
    return explained(output, "One HTML file with the figures, the choices made and any warnings.")


def number_output(name: str, label: str) -> QgsProcessingOutputNumber:
    return QgsProcessingOutputNumber(name, tr(label))
