// Where scenes lie, and which of them are passes over a place. Boxes are west, south, east, north.

export const nearTo = (longitude, middle) =>
  longitude - 360 * Math.round((longitude - middle) / 360);

const widthOf = ([west, , east]) => east - west + (west > east ? 360 : 0);

// A box on the copy of the world that is nearest to a longitude.
export function boundsOf(box, longitude) {
  const half = widthOf(box) / 2;
  const middle = nearTo(box[0] + half, longitude);
  return L.latLngBounds([box[1], middle - half], [box[3], middle + half]);
}

// The narrowest bounds round all scenes, which leave out the widest gap between them.
export function boundsOfAll(scenes) {
  const wests = Float64Array.from(scenes, ({ bbox }) => bbox[0]).sort();
  let [gap, first] = [wests[0] + 360 - wests.at(-1), wests[0]];
  for (let at = 1; at < wests.length; at++) {
    if (wests[at] - wests[at - 1] > gap) [gap, first] = [wests[at] - wests[at - 1], wests[at]];
  }
  const middle = first + (360 - gap) / 2;
  return scenes.reduce((all, { bbox }) => all.extend(boundsOf(bbox, middle)), L.latLngBounds([]));
}

export function meeting(scenes, bounds) {
  const [south, north, { lng }] = [bounds.getSouth(), bounds.getNorth(), bounds.getCenter()];
  return scenes.filter(
    ({ bbox }) => bbox[1] <= north && bbox[3] >= south && boundsOf(bbox, lng).intersects(bounds),
  );
}

// The scenes over the middle of some bounds. If there are none, those over the nearest scene's.
export function passesIn(scenes, bounds) {
  const [near, middle] = [meeting(scenes, bounds), bounds.getCenter()];
  const over = (place) => meeting(near, L.latLngBounds(place, place));
  if (!near.length || over(middle).length) return over(middle);
  const centres = near.map(({ bbox }) => boundsOf(bbox, middle.lng).getCenter());
  const apart = ({ lat, lng }) => Math.hypot(lat - middle.lat, lng - middle.lng);
  return over(centres.reduce((best, centre) => (apart(centre) < apart(best) ? centre : best)));
}

// The least ground that a pixel of the screen spans within a box.
export const pixelMetres = (zoom, [, south, , north]) =>
  (156543 * Math.cos((Math.max(-south, north) * Math.PI) / 180)) / 2 ** zoom;
