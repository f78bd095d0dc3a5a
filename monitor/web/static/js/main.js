// @ts-nocheck
// The map page: one state, and the views that follow it.

import { getJson, latestOnly } from "./api.js";
import { Tiles } from "./basemap.js";
import { Chosen } from "./chosen.js";
import { copyLink, listenToControls, showBoxing, showState } from "./controls.js";
import { byId, poll, report } from "./dom.js";
import { DAY, HOUR, iso } from "./format.js";
import { widthOf, wrap } from "./geo.js";
import { catalog, loadSummary, settings } from "./header.js";
import { TremorMap } from "./map.js";
import { Migration } from "./migration.js";
import * as panels from "./panels.js";
import { listenToReviews, loadReviews } from "./review.js";
import { Selection } from "./selection.js";
import { filters, fromHash, toHash } from "./state.js";
import { Sliced } from "./surface.js";
import { Timeline } from "./timeline.js";

const WORLD = { south: -55, north: 65, west: -180, east: 180 };
const EPISODE_VIEW_DEGREES = 2;

class Page {
  state = fromHash(location.hash);
  summary = null;
  revision = null;
  region = null;
  stations = [];
  contours = null;
  hearing = [];
  chosen = new Chosen();
  #work = new Sliced();
  #drawn = null;
  #loading = null;
  #hashTimer = 0;
  #hearingAsked = null;
  #hearingSignal = latestOnly();

  constructor() {
    const pick = (index) => {
      if (index < 0) this.change({ id: null });
      else this.open(this.chosen.idAt(this.#drawn, index, this.query));
    };
    const hover = (canvas) => (index, x, y) => panels.showPointTip(canvas, this.#drawn, index, x, y);
    this.map = new TremorMap(byId("map"), {
      pick,
      hover: hover(byId("map")),
      move: () => this.change({ view: this.map.view.position }),
      box: (box) => this.setBoxing(false, { box }),
      density: panels.showDensityLegend,
    });
    if (settings.tile_url) this.map.tiles = new Tiles(settings.tile_url, () => this.map.surface.redraw());
    this.migration = new Migration(byId("migration"), { pick, hover: hover(byId("migration")) });
    this.timeline = new Timeline(byId("strip"), {
      // Dates that reach the end of the catalogue stay open, and so take in what arrives.
      choose: (start, end) =>
        this.change({ start, end: start < this.timeline.last && end >= this.timeline.last ? null : end }),
      hover: (...given) => panels.showTip(byId("strip"), ...given),
    });
    this.selection = new Selection(this.timeline);
    this.listen();
  }

  get times() {
    const [{ start, end }, { timeline }] = [this.state, this];
    const from = start ?? (end == null ? timeline.usualStart : end - 30 * DAY);
    return [from, end ?? (timeline.last > from ? timeline.last : from + HOUR)];
  }

  get query() {
    return { catalog, ...filters(this.state), start: iso(this.times[0]), end: iso(this.state.end) };
  }

  listen() {
    const { map, timeline, chosen } = this;
    const actions = {
      "zoom-in": () => map.zoom(2),
      "zoom-out": () => map.zoom(0.5),
      "zoom-home": () => this.restore({ view: null }),
      "draw-box": () => this.setBoxing(!map.boxing),
      "box-view": () => this.change({ box: map.view.region([0, 0], [map.view.width, map.view.height]) }),
      "clear-box": () => this.backToMap({ box: null }),
      "strip-in": () => timeline.strip.zoom(3),
      "strip-out": () => timeline.strip.zoom(1 / 3),
      "detail-close": () => this.backToMap({ id: null }),
      "detail-previous": () => this.open(chosen.idAfter(this.state.id, "-time", this.query)),
      "detail-next": () => this.open(chosen.idAfter(this.state.id, "time", this.query)),
      // The link fixes what the address leaves to the moment: the start, and the view.
      "copy-link": () => copyLink(toHash({ ...this.state, start: this.times[0], view: map.view.position })),
    };
    for (const [id, action] of Object.entries(actions)) byId(id).onclick = action;
    for (const button of byId("recent").children) {
      button.onclick = () => this.change({ start: timeline.recent(Number(button.value)), end: null });
    }
    listenToControls(
      (changes) => this.change(changes),
      () => this.times,
    );
    listenToReviews(() => ({ times: this.times, box: this.state.box }));
    addEventListener("reviewed", () => this.refresh().catch(report));
    addEventListener("hashchange", () => this.restore(fromHash(location.hash)));
    addEventListener("keydown", ({ key }) => {
      if (key === "Escape" && !byId("review").open) this.setBoxing(false, { id: null });
    });
  }

  open(foundId) {
    foundId.then((id) => id != null && this.change({ id: String(id) }), report);
  }

  backToMap(changes) {
    this.change(changes);
    byId("map").focus({ preventScroll: true });
  }

  setBoxing(on, changes = {}) {
    this.map.boxing = on;
    showBoxing(on);
    this.change(changes);
  }

  /** Change the state, and put the map where it says or else around the whole catalogue. */
  restore(changes) {
    this.change(changes);
    if (this.state.view) this.map.view.position = this.state.view;
    else this.map.view.fit(this.region ?? WORLD);
    this.map.moved();
  }

  chooseEpisode(episode, start, end) {
    const step = end - start > 2 * DAY ? DAY : HOUR;
    const margins = Object.entries({ south: -0.01, north: 0.01, west: -0.01, east: 0.01 });
    const box = Object.fromEntries(
      margins.map(([side, margin]) => [side, Number(wrap(episode[side] + margin).toFixed(2))]),
    );
    const times = { start: step * Math.floor(start / step), end: step * Math.ceil(end / step) };
    this.map.view.fit(box, EPISODE_VIEW_DEGREES);
    this.restore({ ...times, box, view: this.map.view.position, id: null });
    byId("map").scrollIntoView({ block: "nearest" });
  }

  /** Take some changed fields of the state, and bring up to date whatever depends on them. */
  change(changes) {
    const before = this.state;
    this.state = { ...before, ...changes };
    const changed = (name) => this.state[name] !== before[name];
    if (!Object.keys(changes).some(changed)) return;
    // Browsers allow only so many changes of address a second, and a moving map would make more.
    clearTimeout(this.#hashTimer);
    this.#hashTimer = setTimeout(
      () => history.replaceState(null, "", toHash(this.state)),
      changed("view") ? 200 : 0,
    );
    if (!this.summary || Object.keys(changes).join() === "view") return;
    this.show();
    if (changed("id")) this.showChosen();
    if (changed("colour") || changed("strike")) this.draw();
    if (!this.selection.has(this.query)) this.#loading = this.load(false).then(() => report(), report);
  }

  show() {
    const { state, times, selection } = this;
    const layer = (name, content) => (state.layers.includes(name) ? content : null);
    showState(state, times);
    panels.showDownloads(this.query);
    this.timeline.strip.showChosen(...times);
    this.map.show({
      box: state.box,
      chosen: this.chosen.detail,
      stations: layer("stations", this.stations) ?? [],
      contours: layer("plate", this.contours) ?? [],
      towns: layer("towns", true),
      hearing: layer("hearing", this.hearing) ?? [],
      strike: layer("strike", selection.points.n > 1 ? selection.strike : null),
    });
    byId("hearing-key").hidden = !layer("hearing", true);
    if (layer("hearing", true)) this.loadHearing().catch(report);
  }

  /** Where the network could hear in the last hour of the chosen dates. */
  async loadHearing() {
    const end = Math.min(this.times[1], this.timeline.last);
    if (this.#hearingAsked === `${end} ${this.summary.revision}`) return;
    this.#hearingAsked = `${end} ${this.summary.revision}`;
    this.hearing = await getJson("map/hearing", { catalog, end: iso(end) }, this.#hearingSignal());
    panels.showHearingKey(this.hearing, end);
    this.show();
  }

  async showChosen() {
    await this.chosen.show(this.state.id).catch(report);
    this.migration.choose(this.chosen.indexIn(this.selection.points));
    this.show();
    if (this.chosen.detail) byId("map").scrollIntoView({ block: "start" });
  }

  async load(stale) {
    const quietly = this.selection.has(this.query);
    if (!quietly) panels.showProgress(0);
    const options = {
      meridian: this.map.view.meridian,
      stale,
      onProgress: (n) => quietly || panels.showProgress(n),
    };
    if (await this.selection.load(this.query, options)) this.draw();
  }

  async draw() {
    const { points, range, shades } = await this.#work.run(this.selection.style(this.state, this.times));
    const [{ strike }, { colour }, { times }] = [this.selection, this.state, this];
    panels.showSelection(points, strike, times, this.summary);
    panels.showLegend(colour, range, points);
    this.show();
    this.#drawn = points;
    this.map.showPoints(points, shades, colour);
    this.migration.showPoints(points, shades, colour, strike, times);
    this.migration.choose(this.chosen.indexIn(points));
  }

  /** Ask whether the catalogue has changed, and if so fetch what is shown anew. */
  async refresh() {
    await Promise.all([this.#loading, this.map.sized]);
    const summary = await loadSummary();
    if (!this.region) await this.frame(summary);
    if (!summary) return panels.showSelection(this.selection.points, null, this.times, {});
    if (summary.revision === this.revision && this.selection.has(this.query)) return;
    const first = !this.summary;
    this.summary = this.timeline.summary = summary;
    if (first && this.state.id) this.showChosen();
    else await this.chosen.refresh();
    this.show();
    const [episodes, stations, contours] = await Promise.all([
      getJson("api/v1/episodes", { catalog }),
      getJson("api/v1/stations", { catalog, recent_hours: 1 }),
      this.contours ?? getJson("map/plate"),
      this.load(true),
      loadReviews(),
    ]);
    this.revision = summary.revision;
    this.stations = stations.filter((station) => station.latitude != null);
    this.contours = contours;
    byId("plate-layer").hidden = !contours.length;
    panels.showEpisodes(episodes, (...given) => this.chooseEpisode(...given));
    this.show();
  }

  /** Find where on Earth the catalogue is, which is not known until it has a station or an epicentre. */
  async frame(summary) {
    this.region = summary && (await getJson("map/region", { catalog }));
    if (this.region) {
      this.map.view.meridian = wrap(this.region.west + widthOf(this.region) / 2);
      this.revision = null;
    }
    this.restore({});
  }
}

const page = new Page();
poll(() => page.refresh(), settings.refresh_s);
