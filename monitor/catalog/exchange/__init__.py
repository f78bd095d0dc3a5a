"""Catalogues in and out: other people's files, exports and earthquake lists."""
