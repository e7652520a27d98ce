// The buildings. A tile keeps what it was sent, so the slider and the colours ask for nothing.

import { colourOf } from "./colours.js";
import { ServedTiles, SIDE } from "./tiles.js";

const FILL_OPACITY = { confidence: 0.2, height_m: 0.42 };
const SMALLEST_DOT_PX = 1.4;
const [X, Y, SPAN, CONFIDENCE, HEIGHT, DOT_FIELDS] = [0, 1, 2, 3, 4, 5];
const CASED_FROM_ZOOM = 17;

function pathOf(rings) {
  const path = new Path2D();
  for (const ring of rings) {
    path.moveTo(ring[0], ring[1]);
    for (let at = 2; at < ring.length; at += 2) path.lineTo(ring[at], ring[at + 1]);
    path.closePath();
  }
  return path;
}

function floatsOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}

// Dots are drawn a colour at a time, since changing the pen is what takes the time.
function drawDots(pen, dots, settings) {
  const least = Math.fround(settings.threshold);
  const measure = settings.measure === "confidence" ? CONFIDENCE : HEIGHT;
  const byColour = new Map();
  for (let at = 0; at < dots.length; at += DOT_FIELDS) {
    if (dots[at + CONFIDENCE] < least) continue;
    const colour = colourOf(dots[at + measure], settings);
    (byColour.get(colour) ?? byColour.set(colour, []).get(colour)).push(at);
  }
  for (const [colour, starts] of byColour) {
    pen.fillStyle = colour;
    for (const at of starts) {
      const side = Math.max(dots[at + SPAN] * 0.8, SMALLEST_DOT_PX);
      pen.fillRect(dots[at + X] - side / 2, dots[at + Y] - side / 2, side, side);
    }
  }
}

// A dark edge keeps an outline visible on a white roof.
function drawCasings(pen, buildings, width) {
  Object.assign(pen, { strokeStyle: "#0007", lineWidth: width + 1.6 });
  for (const { path } of buildings) pen.stroke(path);
}

function drawOutline(pen, building, settings, width) {
  const isChosen = building.id === settings.building;
  pen.fillStyle = colourOf(building[settings.measure], settings);
  pen.strokeStyle = isChosen ? "#fff" : pen.fillStyle;
  pen.lineWidth = isChosen ? width + 1 : width;
  pen.globalAlpha = FILL_OPACITY[settings.measure] + (isChosen ? 0.2 : 0);
  pen.fill(building.path, "evenodd");
  pen.globalAlpha = 1;
  pen.stroke(building.path);
}

export const Footprints = ServedTiles.extend({
  async fill(canvas, response) {
    const scenes = (await response.json()).reverse();
    canvas.dots = scenes.map(({ dots }) => floatsOf(dots));
    canvas.outlines = scenes.flatMap(({ scene, outlines }) =>
      outlines.map((building) => ({ ...building, scene, path: pathOf(building.rings) })),
    );
    if (scenes.length) this.paint(canvas);
  },

  paint(canvas) {
    canvas.width = canvas.height = Math.round(SIDE * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(canvas.width / SIDE, canvas.width / SIDE);
    pen.lineJoin = "round";
    const width = Math.min(Math.max((this._tileZoom - 14) * 0.4, 1), 2.2);
    for (const dots of canvas.dots) drawDots(pen, dots, this.settings);
    const shown = this.shownIn(canvas);
    if (this._tileZoom >= CASED_FROM_ZOOM) drawCasings(pen, shown, width);
    for (const building of shown) drawOutline(pen, building, this.settings, width);
  },

  repaint() {
    for (const { el } of Object.values(this._tiles ?? {})) if (el.dots?.length) this.paint(el);
  },

  shownIn(canvas) {
    return (canvas?.outlines ?? []).filter(
      ({ confidence }) => confidence >= this.settings.threshold,
    );
  },

  // The north corner of a building that lies at `place`, where a card does not hide it.
  topOf({ rings: [ring] }, place) {
    const corner = this._map.project(place, this._tileZoom).divideBy(SIDE).floor().multiplyBy(SIDE);
    const at = ring.reduce((best, y, index) => (index % 2 && y < ring[best] ? index : best), 1);
    const top = this._map.unproject(corner.add([ring[at - 1], ring[at]]), this._tileZoom);
    return this._map.getBounds().contains(top) ? top : place;
  },

  buildingAt(place) {
    if (!this._map) return undefined;
    const { x, y } = this._map.project(place, this._tileZoom);
    const [column, row] = [Math.floor(x / SIDE), Math.floor(y / SIDE)];
    const canvas = this._tiles[`${column}:${row}:${this._tileZoom}`]?.el;
    this.probe ??= document.createElement("canvas").getContext("2d");
    return this.shownIn(canvas).findLast(({ path }) =>
      this.probe.isPointInPath(path, x - column * SIDE, y - row * SIDE, "evenodd"),
    );
  },
});
