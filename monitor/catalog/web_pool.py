"""A second pool on an open database, so that readers can never take the writer's connections."""

from monitor.catalog.database import Database

_CONNECT_TIMEOUT_S = 3


class ReadingPool(Database):
    """Read-only connections with a time limit of their own. None is made until one is needed."""

    def __init__(self, database: Database, size: int, statement_timeout_s: float) -> None:
        session = database._session | {
            "statement_timeout": round(statement_timeout_s * 1000),
            "default_transaction_read_only": "on",
            "max_parallel_workers_per_gather": 0,  # a query takes one core, and leaves the rest
            "application_name": "tremor-web",
        }
        super().__init__(database.engine.url, database._server, _CONNECT_TIMEOUT_S, session, size)

    def close(self) -> None:
        """Close this pool alone: the embedded server belongs to the database that it was made from."""
        self.engine.dispose()
