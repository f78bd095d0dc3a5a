"""The PostgreSQL server, the connection to it and its tables."""
