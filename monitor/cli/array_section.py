"""`tremor array section`."""

from pathlib import Path
from typing import Annotated

from monitor.cli.figures import PLOT
from monitor.cli.options import Catalogue, Config, End, Start


def section(
    config: Config,
    plot: Annotated[Path, PLOT],
    start: Start = None,
    end: End = None,
    catalog: Catalogue = None,
) -> None:
    """Draw a cross-section of the stored depths. It has those from S-P and from envelopes, and the plate."""
    from dataclasses import fields

    from monitor.arrays.figures import s_minus_p_figure
    from monitor.arrays.results import ArrayResult
    from monitor.base.errors import InputError
    from monitor.base.figures import save_figure
    from monitor.cli.reading import open_catalogue, time_range
    from monitor.config.loading import load_settings
    from monitor.pipeline.project import Project

    span = time_range(start, end)
    with open_catalogue(config, catalog) as catalogue:
        results = [
            ArrayResult(**{field.name: row[field.name] for field in fields(ArrayResult)})
            for row in (catalogue.array_results(*span) if catalogue else ())
            if row["depth_km"] is not None
        ]
    if not results:
        raise InputError(
            "no S-P depth is stored for that time; `tremor catalog --arrays` shows what there is"
        )
    save_figure(s_minus_p_figure([], results, Project(load_settings(config, catalog)).plate), plot)
