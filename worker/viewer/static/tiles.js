// A layer of canvases, each filled from one request. `settings` is the page's shared state.

import { queue, request } from "./requests.js";

export const SIDE = 256;

export const ServedTiles = L.GridLayer.extend({
  options: { maxZoom: 22, updateWhenZooming: false, slots: 2, isNeeded: () => true },

  initialize(name, settings, options) {
    L.setOptions(this, { className: name, ...options });
    Object.assign(this, { name, settings, inTurn: queue(this.options.slots) });
    this.on("tileunload", ({ tile }) => (tile.isDropped = true));
  },

  createTile({ z, x, y }, done) {
    const canvas = Object.assign(document.createElement("canvas"), { width: 0, height: 0 });
    this.inTurn(async () => {
      if (canvas.isDropped || !this.options.isNeeded(z)) return;
      const response = await request(`${this.name}/${z}/${x}/${y}`, this.settings.scene);
      if (response) await this.fill(canvas, response);
    }).finally(() => canvas.isDropped || done(null, canvas));
    return canvas;
  },

  async fill(canvas, response) {
    const picture = await response.blob();
    if (!picture.size) return;
    canvas.width = canvas.height = SIDE;
    canvas.getContext("2d").drawImage(await createImageBitmap(picture), 0, 0);
  },

  // Leaflet's own redraw asks for a tile of a fractional zoom when the map is at one.
  reload() {
    const map = this._map;
    if (map) this.remove().addTo(map);
  },
});
