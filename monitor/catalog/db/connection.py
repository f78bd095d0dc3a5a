"""The connection to PostgreSQL: a server given by URL, or the embedded one."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import psycopg2
from sqlalchemy import URL, Connection, create_engine, event, exc, make_url

from monitor.base.errors import InputError
from monitor.catalog.db.migrate import stored_revision, upgrade
from monitor.catalog.errors import DatabaseError, DatabaseUnavailable, NoDatabase

if TYPE_CHECKING:
    from monitor.catalog.db.embedded import EmbeddedServer

_DRIVER = "postgresql+psycopg2"

# Both ends give up on a silent peer within a minute, which is what frees the lock of a daemon that is gone.
_CLIENT_KEEPALIVE = {
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}
_SESSION = {
    "tcp_keepalives_idle": 30,
    "tcp_keepalives_interval": 10,
    "tcp_keepalives_count": 3,
    "timezone": "UTC",
    "extra_float_digits": 1,
    "jit": "off",
    "cursor_tuple_fraction": 1,  # streams are read to their end, so plan for all rows and not the first
}
_FIRST_USE = (
    "; check data_dir and database.url, or make one with `tremor run`, `backfill`, `import` or `db migrate`"
)


class Database:
    """A pool of connections to PostgreSQL that threads may share.

    Get one from `Database.open`, in a `with` statement or with a call of `close` to follow.

    Parameters
    ----------
    url, server, connect_timeout_s, session, pool_size
        As `Database.open` works them out.

    Attributes
    ----------
    engine : sqlalchemy.Engine
        For queries of your own on the views, as in `pandas.read_sql`.
    """

    def __init__(
        self,
        url: URL,
        server: EmbeddedServer | None,
        connect_timeout_s: float,
        session: dict[str, Any],
        pool_size: int,
    ) -> None:
        self._server = server
        self._connect_timeout_s = connect_timeout_s
        self._session = session
        defaults = _CLIENT_KEEPALIVE | {
            "connect_timeout": math.ceil(connect_timeout_s),
            "application_name": "tremor-monitor",
            "client_encoding": "utf8",
        }
        self.engine = create_engine(
            url,
            connect_args={key: value for key, value in defaults.items() if key not in url.query},
            pool_pre_ping=True,
            pool_size=pool_size,
            max_overflow=pool_size,
            pool_timeout=connect_timeout_s,
            isolation_level="READ COMMITTED",
            use_native_hstore=False,
            hide_parameters=True,
        )
        event.listen(self.engine, "do_connect", self._connect)

    @classmethod
    def open(
        cls,
        url: str | None = None,
        data_dir: Path | str | None = None,
        *,
        connect_timeout_s: float = 10,
        statement_timeout_s: float = 120,
        pool_size: int = 5,
        migrate: bool = True,
        create: bool | None = None,
    ) -> Self:
        """Connect to the server at `url`, or else to the embedded one in `data_dir`.

        Parameters
        ----------
        url : str, optional
            As `postgresql://user:password@host/name`, with any of libpq's options after a `?`.
        data_dir : path, optional
            A project's data folder. Its server is started if need be, and stops with its last user.
        connect_timeout_s : float
            How long to wait for a connection, in s.
        statement_timeout_s : float
            How long one statement may run, in s; 0 is no limit.
        pool_size : int
            Connections to keep open. As many again are opened when those are busy.
        migrate : bool
            Whether to bring the tables of an earlier release up to date.
        create : bool, optional
            What to do where there is no database of ours yet. `True` makes one and `False` refuses. Left
            out, one is made, with a warning if it is an embedded one: `data_dir` may be mistyped.

        Returns
        -------
        Database

        Raises
        ------
        DatabaseError
            If the server cannot be reached or started, a later release has migrated the database, or there
            is none and `create` is false.
        InputError
            If the URL is malformed, or neither it nor a folder is given.

        Examples
        --------
        >>> Database.open(data_dir="no/such/folder", create=False)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        monitor.catalog.errors.NoDatabase: there is no database in .../no/such/folder...
        """
        session = _SESSION | {"statement_timeout": math.ceil(statement_timeout_s * 1000)}
        server = None
        if url:
            address = parse_url(url)
        elif data_dir is None:
            raise InputError("no database: give the URL of a server, or a data folder for the embedded one")
        else:
            from monitor.catalog.db.embedded import DATABASE, USER, EmbeddedServer, stored_version

            if not create and stored_version(Path(data_dir)) is None:
                _report_absent(Path(data_dir).expanduser().absolute(), refuse=create is not None)
            server = EmbeddedServer(Path(data_dir))
        try:
            if server:
                place = {"host": server.socket_dir(), "port": "5432"}
                address = URL.create(_DRIVER, USER, database=DATABASE, query=place)
            database = cls(address, server, connect_timeout_s, session, pool_size)
        except BaseException:
            if server:
                server.close()
            raise
        try:
            with database.transaction() as connection:
                if create is False and stored_revision(connection) is None:
                    raise NoDatabase(f"database {database.address} has no tables of ours{_FIRST_USE}")
                if migrate:
                    upgrade(connection, database.address)
        except BaseException:
            database.close()
            raise
        return database

    @contextmanager
    def reading_pool(self, size: int, statement_timeout_s: float) -> Iterator[Database]:
        """A second pool, which cannot write and whose users can never take this one's connections."""
        session = self._session | {
            "statement_timeout": round(statement_timeout_s * 1000),
            "default_transaction_read_only": "on",
            "max_parallel_workers_per_gather": 0,  # a query takes one core, and leaves the rest
            "application_name": "tremor-web",
        }
        pool = Database(self.engine.url, self._server, self._connect_timeout_s, session, size)
        try:
            yield pool
        finally:
            pool.engine.dispose()  # the embedded server stays with this database

    @property
    def url(self) -> str:
        """The URL with its password, for another process. Show `address` instead."""
        return self.engine.url.set(drivername="postgresql").render_as_string(hide_password=False)

    @property
    def address(self) -> str:
        """Where the database is, fit for messages."""
        if self._server:
            return str(self._server.folder)
        url = self.engine.url
        host, port = url.host or url.query.get("host", "localhost"), url.port or url.query.get("port", 5432)
        return f"{host}:{port}/{url.database or url.username or ''}"

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """A connection that commits at the end, or stores nothing. Failures are `DatabaseError`s."""
        with self.translate_errors(), self.engine.begin() as connection:
            yield connection

    @contextmanager
    def translate_errors(self) -> Iterator[None]:
        """Turn the errors of the driver into one line each."""
        try:
            yield
        except exc.TimeoutError:
            raise DatabaseUnavailable(f"database {self.address}: every connection is busy") from None
        except exc.DBAPIError as error:
            raise self._explain(error.orig) from None
        except psycopg2.Error as error:
            raise self._explain(error) from None

    explained = translate_errors  # its name in release 0.1

    def ping(self) -> None:
        """Raise `DatabaseUnavailable` unless the server answers."""
        with self.transaction() as connection:
            connection.exec_driver_sql("SELECT 1")

    def close(self) -> None:
        """Close the connections. The embedded server stops with its last user."""
        self.engine.dispose()
        if self._server:
            self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, _dialect: object, _record: object, _arguments: object, options: dict[str, Any]) -> Any:
        if self._server:
            options = options | {"host": self._server.socket_dir()}
        connection = psycopg2.connect(**options)
        with connection, connection.cursor() as cursor:
            cursor.execute("".join(f"SET {key} = %s;" for key in self._session), [*self._session.values()])
        return connection

    def _explain(self, error: BaseException | None) -> DatabaseError:
        cause = (str(error).strip().splitlines() or ["the connection was lost"])[0]
        cause = cause.rpartition(" failed: ")[2] if cause.startswith("connection to") else cause
        cause = cause.removeprefix("FATAL:").strip()
        code = getattr(error, "pgcode", None)
        if code in ("42501", "25006"):
            return DatabaseError(
                f"database {self.address}: {cause}; connect as its owner, or to read see `tremor db grant`"
            )
        if not isinstance(error, psycopg2.OperationalError | psycopg2.InterfaceError) and code:
            return DatabaseError(f"database {self.address}: {cause}")
        advice = "" if code or self._server else "; check database.url and that the server is running"
        return DatabaseUnavailable(f"database {self.address}: {cause}{advice}")


def _report_absent(data_dir: Path, refuse: bool) -> None:
    absent = f"there is no database in {data_dir}"
    if (data_dir / "data" / "postgres").is_dir():
        absent += f" (there is one in {data_dir / 'data'})"
    if refuse:
        raise NoDatabase(absent + _FIRST_USE)
    warnings.warn(
        f"{absent}, so a new, empty one is made; pass create=True if that is meant, or create=False to refuse",
        stacklevel=3,
    )


def parse_url(text: str) -> URL:
    """A PostgreSQL URL, whichever driver it names. A refusal never repeats it: it may hold a password."""
    try:
        url = make_url(text.strip())
        url.set(drivername=_DRIVER).get_dialect()().create_connect_args(url)
    except (exc.ArgumentError, ValueError):
        url = None
    # An @ after the first one means that the rest of a password would be shown as the host or the name.
    if (
        url is None
        or url.get_backend_name() not in ("postgresql", "postgres")
        or "@" in f"{url.host}{url.database}"
        or not 0 < (url.port or 1) < 65536
    ):
        raise InputError(
            "database.url: write it like postgresql://user:password@host:5432/name, "
            "with %40 for an @ and %2F for a / in the password"
        )
    return url.set(drivername=_DRIVER)
