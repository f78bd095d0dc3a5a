"""What is computed from epicentres with no database."""
