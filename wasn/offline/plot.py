"""`wasn sync --plot`: each node's rate and delay over time, and the likelihood of its rate."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wasn import extras
from wasn.dsp.ml import Fit
from wasn.errors import UsageError, WasnError
from wasn.files.atomic import replacing
from wasn.files.names import printable
from wasn.files.track import TrackRow
from wasn.offline.placing.analysis import RATE

FORMATS = ("png", "svg", "pdf")
MAX_POINTS = 4000  # for each node; a longer track is thinned
MAX_NODES = 24  # each has a row of its own
LINE, FAINT = "#1f6fb2", "#888888"


class Picture:
    def __init__(self, names: Sequence[str]) -> None:
        self._reference = names[0]
        self._rows: dict[str, list[TrackRow]] = {name: [] for name in names[1:]}
        self._counts = dict.fromkeys(self._rows, 0)
        self.likelihoods: dict[str, Fit] = {}

    def add(self, row: TrackRow) -> None:
        count, rows = self._counts[row.node], self._rows[row.node]
        stride = 1 << (count // MAX_POINTS).bit_length()
        if len(rows) >= MAX_POINTS:
            del rows[1::2]
        if count % stride == 0:
            rows.append(row)
        self._counts[row.node] += 1

    def save(self, path: Path, form: str) -> None:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        columns = 3 if self.likelihoods else 2
        style: Any = {"text.parse_math": False, "axes.formatter.useoffset": False, "axes.grid": True, "grid.alpha": 0.3}
        with rc_context(style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            figure = Figure((4.6 * columns, 0.6 + 2.6 * len(self._rows)), layout="constrained")
            figure.suptitle(f"Clocks against {self._reference}")
            grid = figure.subplots(len(self._rows), columns, squeeze=False)
            for (name, rows), axes in zip(self._rows.items(), grid, strict=True):
                _draw_track(axes[0], axes[1], name, rows)
                if self.likelihoods:
                    _draw_likelihood(axes[2], name, self.likelihoods.get(name))
            figure.savefig(path, format=form, dpi=110)


@contextmanager
def plotting(path: Path, names: Sequence[str]) -> Iterator[Picture]:
    """Draws the picture if the block ends well."""
    form = path.suffix.lower().lstrip(".")
    if form not in FORMATS:
        raise UsageError(f"{printable(str(path))}: a plot's name must end in .png, .svg or .pdf")
    if len(names) > MAX_NODES + 1:
        raise UsageError(f"a plot holds {MAX_NODES} nodes, not {len(names) - 1}; use --track")
    if not extras.is_installed("plot"):
        raise WasnError(f"--plot needs the plot extra. {extras.how_to_install('plot')}")
    with replacing(path) as draft:
        yield (picture := Picture(names))
        picture.save(draft, form)


def _draw_track(rate_axes: Any, delay_axes: Any, name: str, rows: list[TrackRow]) -> None:
    time_s = np.array([row.time_s for row in rows])
    ppm, delay, ppm_std = np.array([(row.sro_ppm, row.delay_samples, row.sro_std_ppm) for row in rows], float).T
    locked = np.array([row.state == "locked" for row in rows])
    rate_axes.set(title=f"{name}: rate", xlabel="time (s)", ylabel="ppm")
    delay_axes.set(title=f"{name}: delay", xlabel="time (s)", ylabel="samples")
    if not locked.any():
        for axes in (rate_axes, delay_axes):
            _draw_notice(axes, "never locked")
        return
    known = np.maximum.accumulate(locked) | np.array([row.state == "holding" for row in rows])
    for axes, values in ((rate_axes, ppm), (delay_axes, delay)):
        axes.set_xlim(0, time_s[-1])
        axes.plot(time_s, np.where(locked, values, np.nan), color=LINE, label="locked", zorder=3)
        if (known & ~locked & np.isfinite(values)).any():
            axes.plot(time_s, np.where(known, values, np.nan), ":", color=FAINT, label="holding")
    low, high = np.where(known, [ppm - 2 * ppm_std, ppm + 2 * ppm_std], np.nan)
    rate_axes.fill_between(time_s, low, high, color=LINE, alpha=0.2, linewidth=0, label="± 2 deviations")
    rate_axes.legend(fontsize="small")


def _draw_likelihood(axes: Any, name: str, fit: Fit | None) -> None:
    axes.set(title=f"{name}: likelihood", xlabel="rate (ppm)", ylabel="log-likelihood")
    if fit is None:
        _draw_notice(axes, "no peak")
        return
    label = f"{fit.line.drift * 1e6:+.2f} ppm\n{fit.span / RATE:.0f} s around {fit.line.at / RATE:.0f} s"
    axes.plot(fit.drifts * 1e6, fit.likelihoods - fit.likelihoods.min(), color=LINE, linewidth=1, label=label)
    axes.legend(fontsize="small", handlelength=0)


def _draw_notice(axes: Any, text: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, color=FAINT, ha="center", transform=axes.transAxes)
