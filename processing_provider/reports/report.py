"""One self-contained HTML report. All text is escaped here."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ...core.base.version import VERSION
from ..run import Run

_DPI, _MARGIN_PIXELS = 110, 11
_CSS = """
body { font: 15px/1.5 sans-serif; color: #22262b; max-width: 1000px; margin: 2em auto;
       padding: 0 1em; background: #fff; }
h1 { font-size: 1.6em; color: #27496d; }
h2 { font-size: 1.15em; color: #27496d; margin-top: 1.8em; border-bottom: 1px solid #d5dae0; }
table { border-collapse: collapse; margin: 0.8em 0; font-size: 0.93em; }
th, td { padding: 0.25em 0.8em; border-bottom: 1px solid #e2e6ea; text-align: left; }
th { background: #f1f4f7; }
.number { text-align: right; }
.wide { overflow-x: auto; }
.warning { background: #fdf1dc; border-left: 4px solid #e0902b; padding: 0.5em 0.9em; }
figure { margin: 1em 0; }
img { max-width: 100%; }
figcaption, footer { color: #5c646d; font-size: 0.9em; }
footer { margin-top: 2em; }
"""


class Report:
    """Built top to bottom. `write` adds the run's warnings, notes and settings."""

    def __init__(self, run: Run, title: str) -> None:
        self._run, self._title = run, title
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        colours: Sequence[Sequence[str | None]] | None = None,
        decimals: Mapping[str, int] | None = None,
    ) -> None:
        """Floats show four figures or their column's `decimals`, and NaN a dash.

        `colours` fill the cells.
        """
        cells = [list(row) for row in rows]
        numeric = [any(_is_number(row[i]) for row in cells) for i in range(len(header))]
        aligned = [' class="number"' if each else "" for each in numeric]
        lines = ["".join(f"<th{how}>{escape(name)}</th>" for name, how in zip(header, aligned))]
        for row, fills in zip(cells, colours or [[None] * len(header)] * len(cells)):
            styles = [f' style="background:{escape(fill)}"' if fill else "" for fill in fills]
            lines.append(
                "".join(
                    f"<td{how}{style}>{escape(_text(cell, (decimals or {}).get(name)))}</td>"
                    for name, cell, how, style in zip(header, row, aligned, styles)
                )
            )
        body = "\n".join(f"<tr>{line}</tr>" for line in lines)
        self._parts.append(f'<div class="wide"><table>\n{body}\n</table></div>')

    def figure(self, figure: Any, caption: str) -> None:
        self._run.progress.check()
        data = base64.b64encode(_png(figure)).decode()
        self._parts.append(
            f'<figure><img src="data:image/png;base64,{data}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def write(self) -> None:
        run = self._run
        if run.progress.notes:
            self.heading("Choices and notes")
            notes = "".join(f"<li>{escape(note)}</li>" for note in run.progress.notes)
            self._parts.append(f"<ul>{notes}</ul>")
        self.heading("Settings")
        settings = run.settings().items()
        self.table(["Parameter", "Value"], [(run.label(name), value) for name, value in settings])
        page = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f"<title>{escape(self._title)}</title><style>{_CSS}</style></head><body>",
            f"<h1>{escape(self._title)}</h1>",
            *(f'<p class="warning">{escape(warning)}</p>' for warning in run.progress.warnings),
            *self._parts,
            f"<footer>GeoInv {VERSION}, {escape(run.algorithm.id())}</footer></body></html>\n",
        ]
        run.outputs.stage("REPORT").write_text("\n".join(page), encoding="utf-8")


def _png(figure: Any) -> bytes:
    """Cropped to its contents. matplotlib's cropping draws twice, so it serves only on overflow."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.image import imsave

    picture, options = io.BytesIO(), {"format": "png", "dpi": _DPI, "metadata": {"Software": None}}
    if figure.get_constrained_layout():
        figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        ink = pixels.view(np.int32)[..., 0] != -1  # All bits are set in opaque white.
        # The layout ignores a title's length, and the edge may fall between two of its words.
        labels = (text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label))
        boxes = (text.get_window_extent() for text in labels if text.get_text())
        clear = 0 < ink.sum() == ink[3:-3, 3:-3].sum()
        if clear and all(figure.bbox.contains(*xy) for box in boxes for xy in box.corners()):
            rows, columns = (np.flatnonzero(ink.any(axis=axis)) for axis in (1, 0))
            cropped = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            margins = [(_MARGIN_PIXELS,) * 2] * 2 + [(0, 0)]
            imsave(picture, np.pad(cropped, margins, constant_values=255), **options)
            return picture.getvalue()
    figure.savefig(picture, bbox_inches="tight", **options)
    return picture.getvalue()


def _is_number(cell: Any) -> bool:
    return cell is not None and not isinstance(cell, str)


def _text(cell: Any, decimals: int | None) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or not math.isfinite(cell):
        return "–"
    if decimals is not None:
        return f"{round(cell, decimals) + 0.0:,.{decimals}f}"
    return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.4g}"
