// The buildings. A tile keeps what it was sent, so the slider and the colours ask for nothing.

import { styleOf } from "./colours.js";
import { tracked } from "./requests.js";
import { KINDS } from "./state.js";
import { ServedTiles, SIDE } from "./tiles.js";

const SMALLEST_DOT_PX = 1.4;
const [X, Y, SPAN, CONFIDENCE, HEIGHT, DOT_FIELDS] = [0, 1, 2, 3, 4, 5];
const CASED_FROM_ZOOM = 17;
const DARK = "#0a0e13";

export function pathOf(rings) {
  const path = new Path2D();
  for (const ring of rings) {
    path.moveTo(ring[0], ring[1]);
    for (let at = 2; at < ring.length; at += 2) path.lineTo(ring[at], ring[at + 1]);
    path.closePath();
  }
  return path;
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

function drawSign(pen, { sign, colour }, x, y, radius) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  Object.assign(pen, { fillStyle: DARK, textAlign: "center", textBaseline: "middle" });
  pen.font = `bold ${1.8 * radius}px sans-serif`;
  pen.fillText(sign, x, y + 0.1 * radius);
}

// Dots are drawn a style at a time, since changing the pen is what takes the time.
function drawDots(pen, { dots, kinds }, look) {
  const least = Math.fround(look.min);
  const field = look.measure === "height_m" ? HEIGHT : CONFIDENCE;
  const byStyle = new Map();
  for (let at = 0; at < dots.length; at += DOT_FIELDS) {
    const kind = KINDS[kinds[at / DOT_FIELDS]];
    if (dots[at + CONFIDENCE] < least || !look.kinds.includes(kind)) continue;
    const style = styleOf(kind, look.measure, dots[at + field]);
    (byStyle.get(style) ?? byStyle.set(style, []).get(style)).push(at);
  }
  for (const [style, starts] of [...byStyle].sort(([a], [b]) => !b.sign - !a.sign)) {
    Object.assign(pen, { fillStyle: style.colour, font: "bold 11px sans-serif" });
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    for (const at of starts) {
      const side = Math.max(dots[at + SPAN] * 0.8, SMALLEST_DOT_PX);
      if (style.sign) pen.fillText(style.sign, dots[at + X], dots[at + Y]);
      else pen.fillRect(dots[at + X] - side / 2, dots[at + Y] - side / 2, side, side);
    }
  }
}

// A dark edge keeps an outline visible on a white roof.
export function drawOutline(pen, path, style, width, isCased = true) {
  const own = style.isThin ? width * 0.55 : style.sign ? width * 1.25 : width;
  pen.setLineDash(style.dashes.map((length) => (length * width) / 2));
  Object.assign(pen, { fillStyle: style.colour, globalAlpha: style.fill, lineJoin: "round" });
  if (style.fill) pen.fill(path, "evenodd");
  Object.assign(pen, { globalAlpha: 1, strokeStyle: "#0008", lineWidth: own + 1.6 });
  if (isCased) pen.stroke(path);
  Object.assign(pen, { strokeStyle: style.colour, lineWidth: own });
  pen.stroke(path);
}

function drawHighlight(pen, path, width) {
  pen.setLineDash([]);
  Object.assign(pen, { strokeStyle: "#fffc", lineWidth: width + 5, lineJoin: "round" });
  pen.stroke(path);
}

// A sign sits on the northernmost corner, where it hides nothing of the roof.
function topOf([ring]) {
  const at = ring.reduce((best, y, index) => (index % 2 && y < ring[best] ? index : best), 1);
  return [ring[at - 1], ring[at]];
}

export const Footprints = ServedTiles.extend({
  form: "json",

  fill(canvas, parts) {
    if (parts.at(-1)?.pending) return "pending";
    canvas.dots = parts.reverse().map(({ dots, dot_kinds }) => ({
      dots: new Float32Array(bytesOf(dots).buffer),
      kinds: bytesOf(dot_kinds),
    }));
    canvas.outlines = parts.flatMap(({ outlines }) =>
      outlines.map((building) => ({ ...building, path: pathOf(building.rings) })),
    );
    this.paint(canvas);
  },

  // `look` holds the least confidence, the kinds, the measure and the open building's id.
  restyle(look) {
    if (JSON.stringify(look) === JSON.stringify(this.look)) return;
    this.look = look;
    this.repainting ??= tracked(
      new Promise(requestAnimationFrame).then(() => {
        this.repainting = null;
        for (const canvas of this.canvases()) if (canvas.dots) this.paint(canvas);
      }),
    );
  },

  paint(canvas) {
    const { look } = this;
    canvas.width = canvas.height = canvas.dots.length && Math.round(SIDE * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(canvas.width / SIDE, canvas.width / SIDE);
    const width = Math.min(Math.max((canvas.zoom - 14) * 0.45, 1), 2.4);
    for (const dots of canvas.dots) drawDots(pen, dots, look);
    const shown = this.shownIn(canvas);
    const styles = shown.map((each) => styleOf(each.kind, look.measure, each[look.measure]));
    shown.forEach(({ id, path }, at) => {
      if (id === look.building) drawHighlight(pen, path, width);
      drawOutline(pen, path, styles[at], width, canvas.zoom >= CASED_FROM_ZOOM);
    });
    const radius = Math.min(Math.max(1.5 * (canvas.zoom - 13.5), 4), 8);
    shown.forEach(({ rings }, at) => {
      if (styles[at].sign) drawSign(pen, styles[at], ...topOf(rings), radius);
    });
  },

  shownIn(canvas) {
    const { min, kinds } = this.look;
    return (canvas?.outlines ?? []).filter(
      ({ confidence, kind }) => confidence >= min && kinds.includes(kind),
    );
  },

  // The building under a place, or else the first that comes within some pixels of it.
  buildingAt(place, reachPx = 0) {
    if (!this._map) return undefined;
    const { x, y } = this._map.project(place, this._tileZoom);
    const [column, row] = [Math.floor(x / SIDE), Math.floor(y / SIDE)];
    const shown = this.shownIn(this._tiles[`${column}:${row}:${this._tileZoom}`]?.el);
    const point = [x - column * SIDE, y - row * SIDE];
    this.probe ??= document.createElement("canvas").getContext("2d");
    this.probe.lineWidth = 2 * reachPx || 1;
    return (
      shown.findLast(({ path }) => this.probe.isPointInPath(path, ...point, "evenodd")) ??
      shown.find(({ path }) => this.probe.isPointInStroke(path, ...point))
    );
  },
});
