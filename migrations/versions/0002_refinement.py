"""What the window pass measured, and the refined solutions."""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    pass
