-- Run by psql as the superuser, once, when the database's volume is new.
\getenv owner_password DB_OWNER_PASSWORD
\getenv reader_password DB_READER_PASSWORD

CREATE ROLE tremor LOGIN PASSWORD :'owner_password';
CREATE DATABASE tremor OWNER tremor;
REVOKE ALL ON DATABASE tremor FROM PUBLIC;

-- `tremor db grant` lets it read. The limits keep a dashboard from crowding out the daemon.
CREATE ROLE grafana LOGIN PASSWORD :'reader_password' CONNECTION LIMIT 10;
ALTER ROLE grafana SET statement_timeout = '30s';
GRANT CONNECT ON DATABASE tremor TO grafana;
