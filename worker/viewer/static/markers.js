// Outlines the scenes. The server draws nothing of one that is small on the screen, so that one
// gets a marker.

import { boundsOf, meeting, nearTo } from "./places.js";
import { counted, element } from "./text.js";

const OUTLINE = { color: "#93a1b2", weight: 1, fill: false, interactive: false };
const MOST_OUTLINES = 300;
const CELL_PX = 40;
const [LETTER_PX, LONGEST_LABEL_PX, LABEL_HEIGHT_PX] = [7, 180, 24];

function spanPx(zoom, [west, south, east, north]) {
  const across = east - west + (west > east ? 360 : 0);
  const degrees = Math.max(across, (north - south) / Math.cos((south * Math.PI) / 180));
  return (degrees / 360) * 256 * 2 ** Math.round(zoom);
}

// Scenes whose markers would lie on one another share one.
function clustersOf(map, scenes) {
  const [byCell, { lng }] = [new Map(), map.getCenter()];
  for (const scene of scenes) {
    const centre = boundsOf(scene.bbox, lng).getCenter();
    const cell = String(map.project(centre).divideBy(CELL_PX).floor());
    (byCell.get(cell) ?? byCell.set(cell, { centre, scenes: [] }).get(cell)).scenes.push(scene);
  }
  const clusters = [];
  for (const { centre, scenes } of byCell.values()) {
    const point = map.project(centre);
    const near = clusters.find((each) => each.point.distanceTo(point) < 0.7 * CELL_PX);
    if (near) near.scenes = near.scenes.concat(scenes);
    else clusters.push({ centre, point, scenes });
  }
  return clusters;
}

// `taken` holds the boxes of all dots and of the labels so far. A label goes on a free side.
function markerOf({ centre, point, scenes }, taken, open) {
  const name = scenes.length === 1 ? scenes[0].source_id : counted(scenes.length, "scene");
  const width = Math.min(LETTER_PX * name.length + 16, LONGEST_LABEL_PX);
  const boxAt = (side) =>
    L.bounds(
      point.add([13 * side, -LABEL_HEIGHT_PX / 2]),
      point.add([(13 + width) * side, LABEL_HEIGHT_PX / 2]),
    );
  const side = [1, -1].find((each) => !taken.some((box) => box.overlaps(boxAt(each))));
  if (side) taken.push(boxAt(side));
  const label = side ? [element("span", { className: side < 0 ? "left" : "" }, name)] : [];
  const html = element("button", { title: name, ariaLabel: name }, ...label);
  html.onclick = () => open(scenes);
  const icon = L.divIcon({ html, className: "marker", iconSize: [24, 24] });
  return L.marker(centre, { icon, keyboard: false });
}

export function sceneMarks(map, scenes, smallestPx, open) {
  const [zoom, { lng }] = [map.getZoom(), map.getCenter()];
  const around = meeting(scenes, map.getBounds().pad(0.25));
  const outlines = around
    .filter(({ bbox }) => spanPx(zoom, bbox) >= smallestPx / 2)
    .slice(-MOST_OUTLINES)
    .map(({ bbox, rings }) => {
      const west = boundsOf(bbox, lng).getWest();
      return L.polygon(
        rings.map((ring) => [ring.map(([x, y]) => [y, nearTo(x, west)])]),
        OUTLINE,
      );
    });
  const clusters = clustersOf(
    map,
    around.filter(({ bbox }) => spanPx(zoom, bbox) < smallestPx),
  );
  const taken = clusters.map(({ point }) =>
    L.bounds(point.subtract([12, 12]), point.add([12, 12])),
  );
  return L.layerGroup([...outlines, ...clusters.map((each) => markerOf(each, taken, open))]);
}
