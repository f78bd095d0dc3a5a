"""Alembic's entry point. `monitor.catalog.db.migrate.upgrade` hands it a connection that holds the lock."""

from alembic import context

from monitor.catalog.db.migrate import TABLES

context.configure(connection=context.config.attributes["connection"], version_table_schema=TABLES)
with context.begin_transaction():
    context.run_migrations()
