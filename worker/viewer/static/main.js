// Puts the page together: the map, its layers, and what each control does.

import { buildingCard } from "./building.js";
import { Footprints } from "./footprints.js";
import { Graticule } from "./graticule.js";
import { showLegend, tallest } from "./legend.js";
import { sceneMarkers } from "./markers.js";
import { followAddress, frame, pixelMetres, placeScenes } from "./places.js";
import { notices, request } from "./requests.js";
import { showScenes } from "./scenes.js";
import { byId } from "./text.js";
import { ServedTiles } from "./tiles.js";

const served = await (await request("scenes")).json();
const scenes = served.scenes.map((scene, number) => ({ ...scene, number, notices: new Set() }));
const settings = { threshold: 0, measure: "confidence", tallest: 10, scene: null, building: null };
const map = L.map("map", {
  maxZoom: 22,
  zoomSnap: 0.25,
  zoomControl: false,
  preferCanvas: true,
  fadeAnimation: false,
});
const isNearEnough = (zoom) =>
  scenes.some(({ bbox }) => pixelMetres(zoom, bbox) <= served.coarsest_imagery_m);
const layers = {
  preview: new ServedTiles("preview", settings, { zIndex: 1 }),
  imagery: new ServedTiles("imagery", settings, { zIndex: 2, isNeeded: isNearEnough }),
  unusable: new ServedTiles("unusable", settings, {
    zIndex: 3,
    isNeeded: () => scenes.some((scene) => scene.unusable_km2),
  }),
  footprints: new Footprints("footprints", settings, { zIndex: 4 }),
};
let histograms = null;
let marks = L.layerGroup();
let isRestyling = false;

const shownScenes = () => (settings.scene === null ? scenes : [scenes[settings.scene]]);
const listScenes = () => showScenes(scenes, settings.scene, chooseScene);

function restyle(changes) {
  Object.assign(settings, changes);
  showLegend(settings, histograms);
  if (isRestyling) return;
  isRestyling = true;
  requestAnimationFrame(() => {
    isRestyling = false;
    layers.footprints.repaint();
  });
}

async function countBuildings() {
  const { scene } = settings;
  const counts = await (await request("histograms", scene))?.json();
  if (!counts || scene !== settings.scene) return;
  histograms = counts;
  restyle({ tallest: tallest(counts.height_m) });
}

function chooseScene(number) {
  settings.scene = scenes.length > 1 ? number : null;
  frame(map.closePopup(), shownScenes());
  for (const layer of Object.values(layers)) layer.reload();
  listScenes();
  countBuildings();
}

function markScenes() {
  marks.remove();
  marks = sceneMarkers(map, shownScenes(), served.smallest_px, (cluster) =>
    frame(map, cluster),
  ).addTo(map);
}

function inspect({ latlng }) {
  const building = layers.footprints.buildingAt(latlng);
  if (!building) return;
  const card = buildingCard(building, scenes[building.scene]);
  map.openPopup(card, layers.footprints.topOf(building, latlng), { minWidth: 260, maxWidth: 260 });
  restyle({ building: building.id });
}

function point({ latlng }) {
  const { lat, lng } = latlng.wrap();
  map.attributionControl.setPrefix(`${lat.toFixed(5)}, ${lng.toFixed(5)} · Leaflet`);
  byId("map").classList.toggle("over-building", Boolean(layers.footprints.buildingAt(latlng)));
}

function showNotice({ detail: { scene, text } }) {
  const about = scenes[scene];
  if (about?.notices.has(text)) return;
  about?.notices.add(text);
  byId("notice").firstChild.textContent = about ? `${about.source_id}: ${text}` : text;
  byId("notice").hidden = false;
  listScenes();
}

function showProgress() {
  const isBusy = Object.values(layers).some((layer) => map.hasLayer(layer) && layer.isLoading());
  byId("map").ariaBusy = String(isBusy);
}

notices.addEventListener("notice", showNotice);
byId("notice").lastChild.onclick = () => (byId("notice").hidden = true);
byId("threshold").oninput = ({ target }) => restyle({ threshold: target.valueAsNumber });
byId("search").oninput = listScenes;
byId("all-scenes").onclick = () => chooseScene(null);
for (const choice of document.getElementsByName("measure")) {
  choice.onchange = () => restyle({ measure: choice.value });
}
for (const name of ["footprints", "unusable"]) {
  byId(`show-${name}`).onchange = ({ target }) =>
    target.checked ? layers[name].addTo(map) : layers[name].remove();
}

map.on({
  click: inspect,
  mousemove: point,
  moveend: markScenes,
  layerremove: showProgress,
  popupclose: () => restyle({ building: null }),
});
map.attributionControl.setPrefix("Leaflet");
L.control.zoom({ position: "topright" }).addTo(map);
L.control.scale({ imperial: false }).addTo(map);

placeScenes(scenes);
frame(map, scenes);
followAddress(map);
new Graticule().addTo(map);
for (const layer of Object.values(layers)) layer.on("loading load", showProgress).addTo(map);
listScenes();
restyle({});
countBuildings();
