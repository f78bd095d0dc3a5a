"""`tremor locate` for a notebook: ObsPy objects or paths in; pandas, ObsPy or a figure out."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from monitor.base.errors import InputError
from monitor.base.output import format_rows
from monitor.catalog.analysis.rows import BRIEF_COLUMNS, COLUMNS, Row, catalogue_rows
from monitor.config.loading import load_settings
from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel
from monitor.earth.region import as_region
from monitor.pipeline.batch.files import open_files
from monitor.pipeline.window.outcome import OutcomeCounts

if TYPE_CHECKING:
    import matplotlib.figure
    import obspy
    import pandas

_SHOWN_ROWS = 20


class Locations(list[Row]):
    """The rows of `tremor locate`: a list with a dict for each source, in time order.

    Attributes
    ----------
    rows : iterable of dict
        What the list starts with. The keys are the columns of the view `tremor.epicentres`.
    sites : sequence of Site
        The network's stations, which `plot` draws.
    summary : str
        How many windows came to what, such as `47 windows: 28 located, 19 quiet`.
    """

    def __init__(self, rows: Iterable[Row] = (), sites: Sequence[Site] = (), summary: str = "") -> None:
        super().__init__(rows)
        self.sites, self.summary = tuple(sites), summary

    def __repr__(self) -> str:
        table = "".join(format_rows(self[:_SHOWN_ROWS], BRIEF_COLUMNS, "table")) if self else ""
        more = f"and {len(self) - _SHOWN_ROWS} more\n" if len(self) > _SHOWN_ROWS else ""
        return f"{table}{more}{len(self)} rows" + (f" from {self.summary}" if self.summary else "")

    def to_pandas(self) -> pandas.DataFrame:
        """A row a source, with the same columns and types as `monitor.catalog.to_dataframe` gives."""
        from monitor.catalog.exchange.export import typed_frame

        return typed_frame([[row.get(column) for column in COLUMNS] for row in self], COLUMNS)

    def to_obspy(self) -> obspy.Catalog:
        """An event a source, just as ObsPy reads our QuakeML. Its origin time is the window's start."""
        from monitor.catalog.exchange.export import obspy_catalog

        return obspy_catalog(self, "tremor")

    def plot(self, *, colour: str = "time", region: Any = None, title: str = "") -> matplotlib.figure.Figure:
        """A map of the epicentres and stations. A notebook shows it; elsewhere, call its `savefig`.

        Parameters
        ----------
        colour : str
            What the colour shows: `time`, `depth`, `magnitude` or `density`.
        region : tuple of float, optional
            South, north, west and east, in degrees. By default the map holds everything.
        title : str
            Plain text above the map.
        """
        from monitor.base.figures import figure_bytes
        from monitor.catalog.analysis.points import Points
        from monitor.catalog.plot.maps import map_figure
        from monitor.earth.region import Region

        if colour not in ("time", "depth", "magnitude", "density"):
            raise InputError(f"colour: {colour!r} is not one of time, depth, magnitude, density")
        box = as_region(region) if region is not None else None if self else Region.around(self.sites, 20)
        figure = map_figure(
            Points.from_rows(self), region=box, stations=self.sites, colour=colour, title=title
        )
        # IPython draws only pyplot's figures by itself.
        figure._repr_png_ = partial(figure_bytes, figure, dpi=110)  # type: ignore[attr-defined]
        return figure


def locate(
    waveforms: Any,
    inventory: Any = None,
    *,
    model: VelocityModel | str | os.PathLike[str] | None = None,
    preset: str | None = None,
    envelopes: bool = False,
    region: Any = None,
    depths: Sequence[float] | None = None,
    rejected: bool = False,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int = 1,
) -> Locations:
    """Locate tremor in some waveforms, with no database. The rows are those of `tremor locate`.

    Parameters
    ----------
    waveforms : obspy.Stream, path, or list of paths
        Raw samples in counts, of any length from one window up. A path is a file or a folder. Gaps may be
        masked or left between traces. The stream is not changed.
    inventory : obspy.Inventory, pandas.DataFrame or path, optional
        The stations, in any form that `monitor.waveforms.read_inventory` takes. Magnitudes need its responses.
        It may be left out where SAC headers hold the coordinates, or `config` names one.
    model : VelocityModel, str or path, optional
        The speeds, or anything that `monitor.earth.load_model` takes. By default the preset's.
    preset : str, optional
        `default`, `wech2008`, `volcano`, or a settings file.
    envelopes : bool
        Whether the waveforms are smoothed envelopes already.
    region : tuple of float, optional
        Where to search: south, north, west and east, in degrees. By default around the stations.
    depths : tuple of float, optional
        The least and greatest depth to search, in km below sea level.
    rejected : bool
        Whether to add the rejected sources, each with its `reason`, as `--all` does.
    config : path, optional
        A settings file. The other arguments override it.
    settings : dict, optional
        Any other setting by its dotted key, such as `{"window.length_s": 120}`.
    workers : int
        Processes to use. More than one pays from about half a day of records.

    Returns
    -------
    Locations
        A list of rows, with `to_pandas()`, `to_obspy()` and `plot()`.

    Raises
    ------
    InputError
        If an argument or file is wrong, too few stations have both samples and coordinates, or the record
        holds no whole window. The message names the cause.

    Examples
    --------
    >>> import monitor, obspy
    >>> from monitor.simulate import make_scene, write_scene
    >>> files = write_scene("sim", make_scene("steady", hours=0.2, stations=10), rate_hz=50)
    >>> stream, inventory = obspy.read("sim/waveforms/*"), obspy.read_inventory(files.inventory)
    >>> tremor = monitor.locate(stream, inventory)
    >>> tremor.to_pandas()[["window_start", "status"]]
                   window_start  status
    0 2021-09-01 00:00:00+00:00  tremor
    1 2021-09-01 00:02:30+00:00  tremor
    2 2021-09-01 00:05:00+00:00  tremor
    >>> tremor.plot().savefig("map.png")
    """
    box = None if region is None else as_region(region)
    built = model if isinstance(model, VelocityModel) else None
    try:
        top_km, bottom_km = (None, None) if depths is None else map(float, depths)
    except (TypeError, ValueError):
        raise InputError("depths: give two numbers in km, as (least, greatest)") from None
    overrides = {
        "preset": preset,
        "network.model": None if model is None or built else str(model),
        "network.region": box and (box.south, box.north, box.west, box.east),
        "envelope.ready_made": envelopes or None,
        "locator.min_depth_km": top_km,
        "locator.max_depth_km": bottom_km,
    }
    chosen = load_settings(config and os.fspath(config), overrides={**overrides, **(settings or {})})
    run = open_files(waveforms, chosen, inventory=inventory, model=built, whole_inventory=config is not None)
    results, counts = (
        run.refined(result for chunk in run.results(workers) for result in chunk),
        OutcomeCounts(),
    )
    counts.add(results)
    rows = [
        row for row in catalogue_rows(results, chosen.detection) if rejected or row["status"] != "rejected"
    ]
    return Locations(rows, tuple(run.processor.network.layout(run.starts[0]).sites.values()), str(counts))
