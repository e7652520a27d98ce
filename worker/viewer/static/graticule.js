// Lines of longitude and latitude. Offline there is no base map, and these show the map moving.

import { SIDE } from "./tiles.js";

const STEPS = [90, 30, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001];
const LEAST_GAP_PX = 80;

function* multiples(step, low, high) {
  for (let at = Math.ceil(low / step); at * step < high; at++) yield Number((at * step).toFixed(3));
}

export const Graticule = L.GridLayer.extend({
  options: { maxZoom: 22, zIndex: 0, className: "graticule" },

  createTile({ x, y, z }) {
    const canvas = Object.assign(document.createElement("canvas"), { width: SIDE, height: SIDE });
    const pen = canvas.getContext("2d");
    const step =
      STEPS.findLast((degrees) => (degrees / 360) * SIDE * 2 ** z >= LEAST_GAP_PX) ?? STEPS[0];
    const corner = L.point(x * SIDE, y * SIDE);
    const [from, to] = [
      [-1, -1],
      [SIDE, SIDE],
    ].map((offset) => this._map.unproject(corner.add(offset), z));
    const place = (latitude, longitude) =>
      this._map.project([latitude, longitude], z).subtract(corner).round();
    pen.fillStyle = "#1a232e";
    for (const longitude of multiples(step, from.lng, to.lng))
      pen.fillRect(place(0, longitude).x, 0, 1, SIDE);
    for (const latitude of multiples(step, to.lat, from.lat))
      pen.fillRect(0, place(latitude, 0).y, SIDE, 1);
    return canvas;
  },
});
