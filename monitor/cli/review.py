"""`tremor review`: an analyst's decisions."""

from __future__ import annotations

import getpass
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.filters import Box, open_project
from monitor.cli.options import AsTable, Catalogue, Config, End, Start, TableFormat
from monitor.cli.reading import open_catalogue, time_range

if TYPE_CHECKING:
    from monitor.catalog.store.reviews import ReviewWriter, Verdict

command = typer.Typer(help="Accept or reject epicentres, list such reviews, or undo one.")

Reviewer = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who decides. Default: your login.")
]


@contextmanager
def _writer(config: Path, catalog: str | None, reviewer: str | None) -> Iterator[ReviewWriter]:
    from monitor.catalog.store.reviews import ReviewWriter

    try:
        reviewer = getpass.getuser() if reviewer is None else reviewer
    except (KeyError, OSError):
        raise InputError("--by: this account has no name; say who you are") from None
    with open_project(config, catalog) as (_, catalogue):
        yield ReviewWriter(catalogue.database, catalogue.name, reviewer)


def _epicentres(count: int) -> str:
    return f"{count} epicentre{'s' * (count != 1)}"


def _deciding(verdict: Verdict) -> Callable[..., None]:
    def decide(
        config: Config,
        note: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is shown with the catalogue.")],
        start: Start = None,
        end: End = None,
        region: Box = None,
        epicentre: Annotated[
            int | None, typer.Option("--id", metavar="ID", help="One epicentre, instead of a span.")
        ] = None,
        by: Reviewer = None,
        catalog: Catalogue = None,
    ) -> None:
        from monitor.earth.region import Region

        first, last = time_range(start, end)
        if not (first and last) if epicentre is None else first or last or region:
            raise InputError(
                "give either --start and --end, with or without --region, or the --id of an epicentre"
            )
        box = Region(*region) if region else None
        with _writer(config, catalog, by) as writer:
            if first and last:
                outcome = writer.review_span(verdict, first, last, box, note)
            else:
                outcome = writer.review_epicentre(verdict, epicentre or 0, note)
        print(f"Review {outcome.id} {verdict} {_epicentres(outcome.n_epicentres)}.")
        if not outcome.n_epicentres:
            print("There is none there now. The review holds for any that are stored later.", file=sys.stderr)

    return decide


command.command("reject", help="Reject an epicentre, or all whose windows start in a span.")(
    _deciding("rejected")
)
command.command("accept", help="Count them as tremor, even those that the program rejected.")(
    _deciding("accepted")
)


@command.command("list")
def list_reviews(
    config: Config,
    start: Start = None,
    end: End = None,
    catalog: Catalogue = None,
    format: AsTable = TableFormat.TABLE,
) -> None:
    """List the reviews of any time between two, undone ones too."""
    from monitor.catalog.query.reader import REVIEW_LIST_COLUMNS
    from monitor.cli.output import print_rows

    first, last = time_range(start, end)
    with open_catalogue(config, catalog) as catalogue:
        print_rows(catalogue.reviews(first, last) if catalogue else [], REVIEW_LIST_COLUMNS, format)


@command.command()
def undo(
    review: Annotated[int, typer.Argument(metavar="ID", help="As `tremor review list` shows it.")],
    config: Config,
    by: Reviewer = None,
    catalog: Catalogue = None,
) -> None:
    """Take a review out of force. It stays in the list."""
    with _writer(config, catalog, by) as writer:
        outcome = writer.undo(review)
    print(f"Review {review} is undone; it had decided {_epicentres(outcome.n_epicentres)}.")
