// The server draws nothing of a scene that is small on the screen, so that one gets a marker.

import { counted, element } from "./text.js";

const STYLE = { color: "#35e0c1", weight: 1.5, fillOpacity: 0.3, bubblingMouseEvents: false };
const CELL_PX = 40;
const MOST_LABELS = 30;

function spanPx(map, { bounds }) {
  const zoom = Math.round(map.getZoom());
  const { x, y } = map
    .project(bounds.getNorthEast(), zoom)
    .subtract(map.project(bounds.getSouthWest(), zoom));
  return Math.max(x, -y);
}

// Scenes whose markers would lie on one another share one.
function clusters(map, scenes) {
  const byCell = new Map();
  for (const scene of scenes) {
    const cell = String(map.project(scene.bounds.getCenter()).divideBy(CELL_PX).floor());
    (byCell.get(cell) ?? byCell.set(cell, []).get(cell)).push(scene);
  }
  return [...byCell.values()];
}

function marker(map, cluster, permanent) {
  const [scene] = cluster;
  const isOutlined = cluster.length === 1 && spanPx(map, scene) >= 10;
  const radius = Math.min(5 + 1.5 * Math.log2(cluster.length), CELL_PX / 2);
  const mark = isOutlined
    ? L.polygon(scene.rings, STYLE)
    : L.circleMarker(scene.bounds.getCenter(), { ...STYLE, radius });
  const label = element(
    "span",
    {},
    cluster.length === 1 ? scene.source_id : counted(cluster.length, "scene"),
  );
  return mark.bindTooltip(label, { permanent, direction: "top", offset: [0, -radius] });
}

export function sceneMarkers(map, scenes, smallestPx, open) {
  const around = map.getBounds().pad(0.5);
  const found = clusters(
    map,
    scenes.filter((scene) => around.intersects(scene.bounds) && spanPx(map, scene) < smallestPx),
  );
  return L.layerGroup(
    found.map((cluster) =>
      marker(map, cluster, found.length <= MOST_LABELS).on("click", () => open(cluster)),
    ),
  );
}
