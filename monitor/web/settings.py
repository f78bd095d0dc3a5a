"""The `[web]` table of the settings."""

import re

from pydantic import Field, SecretStr, field_validator

from monitor.base.section import Section

_ORIGIN = r"https?://(?:\{s\}\.)?[A-Za-z0-9.-]+(?::\d{1,5})?"
_TOKEN = r"[!-~]{16,200}"


class WebSettings(Section):
    """The map page and the APIs."""

    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on. `0.0.0.0` opens the map and the APIs to other machines."""

    port: int = Field(8400, ge=0, le=65535)
    """The port to listen on; 0 takes a free one."""

    title: str = Field("Tremor monitor", min_length=1, max_length=120)
    """The heading of the pages."""

    public_url: str | None = None
    """The map's address as its readers reach it, like `https://HOST/tremor/`, for the links in notices."""

    reviewers: dict[str, SecretStr] = Field(default_factory=dict)
    """Who may review on the map, each with a secret token: `{ NAME = "TOKEN" }`. With none, the server only reads."""

    contributor: str = Field("tremor-monitor", min_length=1, max_length=64)
    """The agency that the FDSN event service names as author and contributor."""

    tile_url: str | None = None
    """Map tiles to draw instead of the built-in coastlines, like `https://HOST/{z}/{x}/{y}.png`."""

    tile_attribution: str = Field("", max_length=300)
    """The credit that the tiles' provider asks for, as plain text."""

    cors_origins: tuple[str, ...] = ()
    """Other sites whose pages may call the APIs, like `https://HOST`; `*` allows all."""

    refresh_s: float = Field(5.0, ge=0.1, le=3600)
    """How often an open page asks whether the catalogue has changed."""

    query_timeout_s: float = Field(30.0, ge=0.05, le=3600)
    """The longest that one database statement of a request may run."""

    max_queries: int = Field(4, ge=1, le=64)
    """Database connections for requests other than exports. The daemon's own are apart from these."""

    max_exports: int = Field(2, ge=1, le=64)
    """Streamed answers that may run at once."""

    queue_wait_s: float = Field(15.0, ge=0.05, le=3600)
    """How long a request waits for its turn before it gets 429."""

    stalled_client_s: float = Field(60.0, ge=0.1, le=3600)
    """A client that reads nothing of a streamed answer for this long is dropped."""

    @field_validator("tile_url")
    @classmethod
    def _names_a_tile(cls, url: str | None) -> str | None:
        if url and not (re.match(_ORIGIN + "/", url) and all(f"{{{part}}}" in url for part in "zxy")):
            raise ValueError("write it like https://HOST/{z}/{x}/{y}.png")
        return url.replace("{s}", "a") if url else None

    @field_validator("public_url")
    @classmethod
    def _names_a_site(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
            raise ValueError("write it like https://HOST/tremor/")
        return url.rstrip("/") + "/" if url else None

    @field_validator("reviewers")
    @classmethod
    def _tokens_are_strong(cls, reviewers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        tokens = [token.get_secret_value() for token in reviewers.values()]
        if not all(re.fullmatch(_TOKEN, token) for token in tokens) or len(set(tokens)) < len(tokens):
            raise ValueError(
                "give each a token of their own, of 16 to 200 ASCII characters: `openssl rand -hex 16`"
            )
        if not all(name.strip() and name.isprintable() and len(name) <= 64 for name in reviewers):
            raise ValueError("a reviewer's name is 1 to 64 characters of text")
        return reviewers

    @property
    def tile_origin(self) -> str | None:
        """The scheme, host and port of the tile server."""
        return "/".join(self.tile_url.split("/")[:3]) if self.tile_url else None
