// Where the scenes lie, and where the map is looking.

const nearTo = (longitude, middle) => longitude - 360 * Math.round((longitude - middle) / 360);

// The least ground that a pixel of the screen spans within a box.
export const pixelMetres = (zoom, [, south, , north]) =>
  (156543 * Math.cos((Math.max(-south, north) * Math.PI) / 180)) / 2 ** zoom;

// Gives each scene its `bounds`. Scenes on both sides of the antimeridian stay side by side.
export function placeScenes(scenes) {
  const turns = scenes.map(({ bbox }) => (bbox[0] * Math.PI) / 180);
  const total = (along) => turns.reduce((sum, turn) => sum + along(turn), 0);
  const middle = (Math.atan2(total(Math.sin), total(Math.cos)) * 180) / Math.PI;
  for (const scene of scenes) {
    const [west, south, east, north] = scene.bbox;
    const left = nearTo(west, middle);
    scene.bounds = L.latLngBounds([south, left], [north, nearTo(east, left)]);
    scene.rings = scene.rings.map((ring) => [ring.map(([x, y]) => [y, nearTo(x, left)])]);
  }
}

export function frame(map, scenes) {
  const bounds = scenes.reduce((all, scene) => all.extend(scene.bounds), L.latLngBounds([]));
  map.fitBounds(bounds, {
    padding: scenes.length > 1 ? [110, 40] : [16, 16],
    maxZoom: 20,
    animate: false,
  });
}

// The address ends in #zoom/latitude/longitude, so that a view survives a reload.
export function followAddress(map) {
  const goThere = () => {
    const [zoom, latitude, longitude] = location.hash.slice(1).split("/").map(parseFloat);
    if ([zoom, latitude, longitude].every(Number.isFinite))
      map.setView([latitude, longitude], zoom, { animate: false });
  };
  const note = () => {
    const { lat, lng } = map.getCenter();
    history.replaceState(null, "", `#${map.getZoom()}/${lat.toFixed(6)}/${lng.toFixed(6)}`);
  };
  goThere();
  addEventListener("hashchange", goThere);
  map.on("moveend", note);
  note();
}
