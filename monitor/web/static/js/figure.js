// @ts-nocheck
// A window's envelopes and misfit map, which the server draws from the waveforms if it still has them.

import { latestOnly, request } from "./api.js";
import { element } from "./dom.js";

const ALT = "The stations' envelopes aligned on the solution, and the map of the misfit";

export class WindowFigure {
  #signal = latestOnly();
  #source = null;

  constructor(holder, catalog) {
    Object.assign(this, { holder, catalog });
  }

  /** Of several sources, the one at `latitude` and `longitude` is drawn. */
  async show({ window_start: start, latitude, longitude }) {
    const note = (text) => this.holder.replaceChildren(element("p", { className: "note" }, text));
    note("Reading the waveforms…");
    try {
      const parameters = { catalog: this.catalog, latitude, longitude };
      const response = await request(`api/v1/windows/${start}/figure.png`, parameters, this.#signal());
      if (response.status === 204) return note("The waveforms of this window are not at hand.");
      const blob = await response.blob();
      URL.revokeObjectURL(this.#source);
      this.#source = URL.createObjectURL(blob);
      const image = element("img", { src: this.#source, alt: ALT });
      this.holder.replaceChildren(
        element("a", { href: response.url, target: "_blank", title: "Open at full size" }, image),
      );
    } catch (error) {
      if (error.name !== "AbortError") note(error.message);
    }
  }
}
