"""What the daemon tells the seismologist on duty: the feed's state, how well the network hears, and notices."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from urllib.parse import urlencode

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from monitor.base.times import DAY_S
from monitor.catalog.analysis.rows import Row
from monitor.catalog.db.connection import Database
from monitor.catalog.errors import DatabaseError
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.situation import Hearing, amount, situation
from monitor.catalog.query.stations import NOISE_SPAN
from monitor.catalog.store.feed import FeedState, store_feed
from monitor.catalog.store.notices import announce
from monitor.config.settings import Settings

# A connected feed has stopped once it is silent for three times its longest usual pause, within these bounds.
_SILENCE_S = (10.0, 120.0)
_REMEMBERED_PAUSES = 200
_REPEAT_S = 5.0  # an unchanged state is stored again this often, to show that the daemon is alive
_GRACE_S = 20.0
_NOTICE_LABELS = ("kind", "notice", "place", "since", "size", "link")


class DutyMetrics(Collector):
    """The series that follow from the catalogue. Each attribute is replaced whole, so a scrape needs no lock."""

    def __init__(self) -> None:
        self.map_url = ""
        self.hearing: Sequence[Hearing] = ()
        self.stations: Sequence[Row] = ()
        self.notices: Sequence[Row] = ()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        hearing, stations = self.hearing, self.stations
        for name, meaning in (
            ("detectable_magnitude", "The least magnitude that the worst subnetwork would locate."),
            ("noise_ratio", "The worst subnetwork's noise over its usual level."),
        ):
            known = (value for one in hearing if (value := getattr(one, name)) is not None)
            yield GaugeMetricFamily(f"tremor_{name}", meaning, max(known, default=math.nan))
        deaf = sum(one.deaf for one in hearing)
        yield GaugeMetricFamily(
            "tremor_subnetworks_deaf", "Subnetworks that hear far worse than usual.", deaf
        )
        for name, meaning in (
            ("noise_ratio", "The station's noise over its usual level."),
            ("noisy", "1 while the station is noisy."),
        ):
            family = GaugeMetricFamily(f"tremor_station_{name}", meaning, labels=["station"])
            for row in stations:
                family.add_metric([row["station"]], float(row[name] or 0))
            yield family
        family = GaugeMetricFamily(
            "tremor_notice", "1 for each notice of the last 24 hours.", labels=_NOTICE_LABELS
        )
        for kind in ("unusual", "begun", "large"):
            family.add_metric([kind, "", "", "", "", ""], 0)
        for row in self.notices:
            since = f"{row['start']:%Y-%m-%d %H:%M} UTC"
            link = f"{self.map_url}{row['query']}#{row['view']}"
            family.add_metric(
                [row["kind"], str(row["id"]), row["place"], since, amount(row["hours"]), link], 1
            )
        yield family


class DutyReports:
    """Two jobs of the daemon that holds the catalogue. Their failures are `DatabaseError`s."""

    def __init__(self, settings: Settings, database: Database, metrics: DutyMetrics) -> None:
        self._settings, self._metrics = settings, metrics
        self._catalogue = Catalogue(database, settings.catalog)
        self._revision: int | None = None
        self._checked_to_s = math.inf  # by the data's clock
        self._started_s = time.monotonic()
        self._heard_s: float | None = None
        self._pauses_s: deque[float] = deque(maxlen=_REMEMBERED_PAUSES)
        self._said: tuple[FeedState, str | None] | None = None
        self._said_s = -math.inf
        self._storing, self._stopped = threading.Lock(), False

    def report_feed(self, trouble: str | None, last_heard_s: float | None, ended: bool = False) -> None:
        """Store whether data is arriving. `trouble` says why no server is connected; the time is monotonic."""
        now_s = time.monotonic()
        said = ("ended", None) if ended else self._judge(trouble, last_heard_s, now_s)
        if said != self._said or now_s - self._said_s >= _REPEAT_S:
            self._store(*said, _GRACE_S + 3 * self._settings.live.tick_s)
            self._said, self._said_s = said, now_s

    def report_stop(self) -> None:
        """Say at once that the daemon is gone, if the database will take it."""
        with suppress(DatabaseError):
            self._store("stopped", None, 0)

    def report_catalogue(self) -> None:
        """Send the notices that are due, and bring the metrics up to date."""
        catalogue, summary = self._catalogue, self._catalogue.summary()
        if summary["revision"] == self._revision:
            return
        if newest := summary["newest_window"]:
            # From the last look, so that no episode slips by while the daemon is catching up.
            since_s = min(self._checked_to_s, newest.timestamp()) - DAY_S
            sent = announce(catalogue.database, catalogue.name, self._settings.notices, since_s)
            query = {"query": "?" + urlencode({"catalog": catalogue.name})}
            self._metrics.notices, self._checked_to_s = [row | query for row in sent], newest.timestamp()
        self._metrics.hearing = situation(catalogue).hearing
        self._metrics.stations = catalogue.stations(NOISE_SPAN.total_seconds() / 3600)
        self._revision = summary["revision"]

    def _judge(
        self, trouble: str | None, heard_s: float | None, now_s: float
    ) -> tuple[FeedState, str | None]:
        if heard_s is not None and self._heard_s is not None and heard_s > self._heard_s:
            self._pauses_s.append(heard_s - self._heard_s)
        self._heard_s = heard_s
        if trouble:
            return "stopped", trouble
        # The third longest, so that an outage or two does not count as usual.
        usual_s = sorted(self._pauses_s)[-3] if len(self._pauses_s) >= 3 else _SILENCE_S[0]
        if now_s - (heard_s or self._started_s) > min(max(3 * usual_s, _SILENCE_S[0]), _SILENCE_S[1]):
            return "stopped", "the SeedLink server is connected, but sends nothing usable"
        return ("starting" if heard_s is None else "receiving"), None

    def _store(self, state: FeedState, cause: str | None, valid_s: float) -> None:
        packet_s = self._heard_s and time.time() - (time.monotonic() - self._heard_s)
        with self._storing:  # a report still under way must not follow the last word
            if not self._stopped:
                self._stopped = not valid_s
                store_feed(self._catalogue.database, self._catalogue.name, state, cause, packet_s, valid_s)
