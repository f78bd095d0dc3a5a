"""Analysts' reviews, and how well the network could hear."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    pass
