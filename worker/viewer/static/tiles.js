// A layer of canvases, each filled from one request.

import { pause, queue, RETRY_MS, request, tracked, urlOf } from "./requests.js";

export const SIDE = 256;

export const ServedTiles = L.GridLayer.extend({
  options: { maxZoom: 22, updateWhenZooming: false, slots: 2, isNeeded: () => true },
  form: "blob",

  initialize(name, options) {
    L.setOptions(this, { className: name, ...options });
    Object.assign(this, { name, inTurn: queue(this.options.slots) });
    this.on("tileunload", ({ tile }) => (tile.asked = null));
  },

  // Shows the tiles of a query, or none. In a new edition the old ones stay until they are replaced.
  show(map, query, edition) {
    const url = query && urlOf("", query);
    const [isSame, isStale] = [url === this.url, edition !== this.edition];
    Object.assign(this, { url, edition });
    // Leaflet's own redraw asks for a tile of a fractional zoom when the map is at one.
    if (!isSame) this.remove();
    if (!isSame && url) this.addTo(map);
    if (isSame && isStale) for (const canvas of this.canvases()) this.load(canvas);
  },

  canvases() {
    return this._map ? Object.values(this._tiles).map(({ el }) => el) : [];
  },

  createTile({ z, x, y }, done) {
    const canvas = Object.assign(document.createElement("canvas"), { width: 0, height: 0 });
    Object.assign(canvas, { zoom: z, path: `${this.name}/${z}/${x}/${y}` });
    this.load(canvas).finally(() => canvas.asked && done(null, canvas));
    return canvas;
  },

  load(canvas) {
    const asked = { url: canvas.path + this.url };
    canvas.asked = asked;
    const attempt = async () => {
      if (canvas.asked !== asked || !this.options.isNeeded(canvas.zoom)) return;
      const body = await request(asked.url, this.form);
      if (body && canvas.asked === asked) return this.fill(canvas, body);
    };
    const attempts = async () => {
      while ((await this.inTurn(attempt)) === "pending") await pause(3 * RETRY_MS);
    };
    return tracked(attempts());
  },

  async fill(canvas, file) {
    const picture = file.size ? await createImageBitmap(file) : null;
    canvas.width = canvas.height = picture ? SIDE : 0;
    if (picture) canvas.getContext("2d").drawImage(picture, 0, 0);
  },
});
