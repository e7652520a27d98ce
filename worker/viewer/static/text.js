// Words and numbers for the page. Text from a result enters it only through textContent.

const WARNINGS = {
  assets_left_out: "Other panchromatic assets of the Item were not searched.",
  coarse_pixels: "The pixels are coarse, so many houses may be missed.",
  coarse_terrain_height: "Placed on a coarse terrain model: footprints in hills may be shifted.",
  colour_unavailable: "The colour bands could not be read.",
  constant_terrain_height: "Placed without a terrain model: footprints may be shifted.",
  datetime_unknown: "The time of the scene is not known.",
  dem_datum_unknown: "The terrain model's datum is not known: footprints may be shifted.",
  grey_from_colour: "Grey was made from colour bands.",
  mostly_unusable: "Most of the scene could not be searched.",
  no_valid_pixels: "The raster holds only nodata.",
  poor_image: "The picture is striped, blurred or noisy, so buildings may be missed.",
  sun_angles_invalid: "The stated sun is impossible and was set aside.",
  sun_disagrees: "The stated sun disagrees with the time or with the shadows.",
  sun_from_picture: "The sun's direction was read from the shadows, so there are no heights.",
  sun_unknown: "The sun is not known, so there are no heights.",
  view_unknown: "The view is oblique and its direction is not known: heights may be far off.",
};

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const explained = (code) => (Object.hasOwn(WARNINGS, code) ? WARNINGS[code] : code);

export const number = (value, decimals = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const squareKm = (area) => `${number(area, area < 0.1 ? 3 : area < 100 ? 2 : 0)} km²`;

const isDated = (scene) => !scene.warnings.includes("datetime_unknown");

export const day = (scene) => (isDated(scene) ? scene.datetime.slice(0, 10) : "no date");

export const moment = (scene) =>
  isDated(scene) ? `${day(scene)} ${scene.datetime.slice(11, 16)} UTC` : "not known";

// Leaves the same text alone, so that a selection in it lasts and a screen reader says it once.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Gives a node one child for each entry. A child whose id stays is kept, and so is its focus.
export function setChildren(node, entries, make) {
  const ids = new Set(entries.map(({ id }) => id));
  const kept = new Map();
  for (const child of [...node.children]) {
    if (ids.has(child.dataset.id)) kept.set(child.dataset.id, child);
    else child.remove();
  }
  entries.forEach((entry, at) => {
    const child = kept.get(entry.id) ?? make(entry);
    child.dataset.id = entry.id;
    if (node.children[at] !== child) node.insertBefore(child, node.children[at] ?? null);
  });
}
