// The map itself: where it looks, its pictures and the line between them, and what lies on top.

import { Footprints } from "./footprints.js";
import { Graticule } from "./graticule.js";
import { sceneMarks } from "./markers.js";
import { boundsOfAll, nearTo, pixelMetres } from "./places.js";
import { pictureOf } from "./shown.js";
import { amend, choose, onChange, redraw, state } from "./state.js";
import { byId, day, element, moment, setChildren } from "./text.js";
import { ServedTiles } from "./tiles.js";

const TOUCH_PX = 6;
const KEYBOARD_PX = 40;

const map = L.map("map", {
  minZoom: 0,
  maxZoom: 22,
  zoomSnap: 0.25,
  zoomControl: false,
  preferCanvas: true,
  fadeAnimation: false,
});
let isNearEnough = () => false;
let [mapPosition, bounds, split] = [null, null, 0];
let marks = L.layerGroup();

function pictureLayers(pane, zIndex) {
  map.createPane(pane).style.zIndex = zIndex;
  const isNeeded = (zoom) => isNearEnough(zoom);
  return [
    new ServedTiles("preview", { pane, zIndex: 1 }),
    new ServedTiles("imagery", { pane, zIndex: 2, isNeeded }),
    new ServedTiles("unusable", { pane, zIndex: 3 }),
  ];
}

const sides = { before: pictureLayers("before", 210), after: pictureLayers("after", 220) };
map.createPane("footprints").style.zIndex = 410;
const footprints = new Footprints("footprints", { pane: "footprints" });

const rounded = ({ lat, lng }) => [lat, nearTo(lng, 0)].map((each) => Number(each.toFixed(6)));

export const positionAt = (zoom, place) => [zoom, ...rounded(L.latLng(place))];

export function positionOver(scenes) {
  const all = boundsOfAll(scenes);
  const box = L.bounds(map.project(all.getSouthWest(), 0), map.project(all.getNorthEast(), 0));
  const room = map.getSize().multiplyBy(scenes.length > 2 ? 0.8 : 0.94);
  const { x, y } = room.unscaleBy(box.getSize());
  const zoom = Math.floor(4 * Math.log2(Math.min(x, y))) / 4;
  const centre = map.unproject(box.getCenter(), 0);
  return positionAt(Math.max(0, Math.min(zoom, 20)), centre);
}

// Moves the map to the state's position, unless that is where the map has said it is.
export function moveMap(position) {
  if (`${position}` !== mapPosition) {
    const [zoom, latitude, longitude] = position;
    map.setView([latitude, longitude], zoom, { animate: false });
  }
  return bounds;
}

function notePosition() {
  const position = positionAt(map.getZoom(), map.getCenter());
  [mapPosition, bounds] = [`${position}`, map.getBounds()];
  amend({ position });
}

// The earlier picture shows left of the line, and the later one right of it.
function clipPictures() {
  const { x, y } = map.containerPointToLayerPoint([0, 0]);
  const [line, far] = [x + split * map.getSize().x, 100_000];
  const strip = (left, right) =>
    `polygon(${left}px ${y - far}px, ${right}px ${y - far}px, ${right}px ${y + far}px, ${left}px ${y + far}px)`;
  map.getPane("before").style.clipPath = split ? strip(x - far, line) : "circle(0)";
  map.getPane("after").style.clipPath = split ? strip(line, x + far) : "";
}

function drawPictures(shown) {
  const { state, mode, pair, picture, selection, edition } = shown;
  // Until passes are compared, each place shows its latest picture.
  const isStack = mode === "pass" || (mode === "buildings" && !state.picture) || !pair.after;
  const queries = {
    before: !isStack && pair.before ? pictureOf(pair.before) : null,
    after: isStack ? selection : pictureOf(pair.after),
  };
  for (const [side, layers] of Object.entries(sides)) {
    for (const layer of layers) {
      const isHidden = layer.name === "unusable" && state.hide.includes("ground");
      layer.show(map, isHidden ? null : queries[side], edition);
    }
  }
  split = { before: 1, swipe: state.split, after: 0 }[picture];
  clipPictures();
  byId("swipe").hidden = picture !== "swipe";
  byId("swipe").style.left = `${100 * state.split}%`;
  byId("swipe").ariaValueNow = Math.round(100 * state.split);
}

function drawDates({ pair: { before, after }, picture, inView, output }) {
  byId("pictures").hidden = !after || !inView.length || !isLarge(after, output);
  const isSameDay = before && day(before) === day(after);
  for (const input of document.getElementsByName("picture")) {
    const scene = { before, after }[input.value];
    input.checked = input.value === picture;
    input.parentNode.hidden = input.value !== "after" && !before;
    if (scene) input.nextSibling.textContent = (isSameDay ? moment : day)(scene);
  }
}

function isLarge({ bbox }, output) {
  const [south, north] = [bbox[1], bbox[3]].map((latitude) => map.project([latitude, 0]).y);
  return south - north >= output.smallest_px / 2;
}

// With more than two passes over a place, the user says which two to compare.
function drawPassChoice({ mode, passes, pair }) {
  byId("pair").hidden = mode === "pass" || passes.length < 3;
  for (const side of ["before", "after"]) {
    const list = byId(`${side}-pass`);
    setChildren(list, passes, ({ id, ...scene }) =>
      element("option", { value: id }, `${day(scene)} · ${scene.source_id}`),
    );
    list.value = pair[side]?.id ?? "";
  }
}

const drawMarks = onChange((output, chosen) => {
  marks.remove();
  const open = (scenes) => choose({ position: positionOver(scenes) });
  const all = output.scenes.length ? output.scenes : output.comparisons;
  marks = sceneMarks(map, chosen ? [chosen] : all, output.smallest_px, open).addTo(map);
});

export function drawMap(shown) {
  const { state, output, mode, kinds, inView } = shown;
  isNearEnough = (zoom) =>
    output.scenes.some(({ bbox }) => pixelMetres(zoom, bbox) <= output.coarsest_imagery_m);
  drawPictures(shown);
  drawDates(shown);
  drawPassChoice(shown);
  const measure = mode === "changes" ? null : state.colour;
  footprints.restyle({ min: state.min, kinds, measure, building: state.building });
  footprints.show(map, shown.selection, shown.edition);
  drawMarks(output, shown.chosen, inView);
}

function openAt(place, reachPx) {
  const found = footprints.buildingAt(place, reachPx);
  if (found || state.at) choose({ building: found?.id ?? null, at: found?.at ?? null });
}

export const openInTheMiddle = () => openAt(map.getCenter(), KEYBOARD_PX);

function point({ latlng }) {
  const { lat, lng } = latlng.wrap();
  map.attributionControl.setPrefix(`${lat.toFixed(5)}, ${lng.toFixed(5)} · Leaflet`);
  byId("map").classList.toggle("over-building", Boolean(footprints.buildingAt(latlng)));
}

function moveLine(share) {
  choose({ split: Number(Math.max(0.02, Math.min(share, 0.98)).toFixed(3)) });
}

Object.assign(byId("swipe"), {
  onpointerdown: ({ currentTarget, pointerId }) => currentTarget.setPointerCapture(pointerId),
  onpointermove({ currentTarget, pointerId, clientX }) {
    const { left, width } = byId("map").getBoundingClientRect();
    if (currentTarget.hasPointerCapture(pointerId)) moveLine((clientX - left) / width);
  },
  onkeydown({ key }) {
    const step = { ArrowLeft: -0.05, ArrowRight: 0.05 }[key];
    if (step) moveLine(state.split + step);
  },
});

map.on({
  click: ({ latlng }) => openAt(latlng, TOUCH_PX),
  mousemove: point,
  move: clipPictures,
  moveend: notePosition,
  resize: redraw,
});
map.attributionControl.setPrefix("Leaflet");
L.control.zoom({ position: "bottomright" }).addTo(map);
L.control.scale({ imperial: false }).addTo(map);
new Graticule().addTo(map);
