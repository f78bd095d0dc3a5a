"""The named catalogues: finding one, and taking the turn to write to it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, func, select
from sqlalchemy.dialects.postgresql import insert

from monitor.base.errors import InputError
from monitor.base.text import excerpt
from monitor.catalog.db.tables import catalogues
from monitor.catalog.errors import UnknownCatalogue
from monitor.catalog.settings import DetectionSettings, EpisodeSettings

MAX_NAME_LENGTH = 200


@dataclass(frozen=True)
class CatalogueState:
    """What a writer must know of a catalogue."""

    id: int
    imported: bool
    detection: DetectionSettings
    episodes: EpisodeSettings
    newest_window: datetime | None
    longest_window_s: float


def _storable(name: str) -> bool:
    return 0 < len(name) <= MAX_NAME_LENGTH and not any(c == "\0" or "\ud800" <= c <= "\udfff" for c in name)


def checked_name(name: str) -> str:
    """The name, if a catalogue can have it."""
    if not _storable(name):
        raise InputError(f"catalogue {excerpt(name)}: a name is 1 to {MAX_NAME_LENGTH} characters of text")
    return name


def find(connection: Connection, name: str) -> Row[Any] | None:
    """The catalogue's row, if there is one."""
    if not _storable(name):
        return None
    return connection.execute(select(catalogues).where(catalogues.c.name == name)).first()


def require(connection: Connection, name: str) -> Row[Any]:
    """The catalogue's row, or a refusal that names those there are."""
    if row := find(connection, name):
        return row
    names = connection.scalars(select(catalogues.c.name).order_by(catalogues.c.name).limit(20)).all()
    others = f"there are {', '.join(map(excerpt, names))}" if names else "nothing is stored yet"
    raise UnknownCatalogue(f"no catalogue is named {excerpt(name)}; {others}")


def create(
    connection: Connection, name: str, imported: bool, detection: DetectionSettings, episodes: EpisodeSettings
) -> bool:
    """Make the catalogue unless it is there, and say whether it is new."""
    if find(connection, checked_name(name)):
        return False
    new = insert(catalogues).values(
        name=name,
        imported=imported,
        detection_settings=detection.model_dump(),
        episode_settings=episodes.model_dump(),
    )
    return connection.scalar(new.on_conflict_do_nothing().returning(catalogues.c.id)) is not None


def lock_for_writing(connection: Connection, name: str) -> CatalogueState:
    """Wait for the catalogue's other writers, and keep them waiting until this transaction ends.

    Clusters and episodes reach across windows, so two writers that could not see each other's would both
    get them wrong. Readers never wait.
    """
    row = connection.execute(
        catalogues.update()
        .where(catalogues.c.name == name)
        .values(revision=catalogues.c.revision + 1, updated_at=func.now())
        .returning(catalogues)
    ).first() or require(connection, name)
    return CatalogueState(
        row.id,
        row.imported,
        DetectionSettings.model_validate(row.detection_settings),
        EpisodeSettings.model_validate(row.episode_settings),
        row.newest_window,
        row.longest_window_s,
    )


def save(connection: Connection, entry: CatalogueState) -> None:
    """Write back an entry that has changed."""
    connection.execute(
        catalogues.update()
        .where(catalogues.c.id == entry.id)
        .values(
            detection_settings=entry.detection.model_dump(),
            episode_settings=entry.episodes.model_dump(),
            newest_window=entry.newest_window,
            longest_window_s=entry.longest_window_s,
        )
    )
