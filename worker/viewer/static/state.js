// The one state of the page. The address is written from it and read back into it, so a reload,
// a link and Back all give the same view. The address is `#zoom/latitude/longitude?name=value`.

export const KINDS = ["gone", "new", "standing", "unseen"];

const oneOf =
  (...allowed) =>
  (text) =>
    allowed.includes(text) ? text : undefined;
const share = (text) => (Number(text) >= 0 && Number(text) <= 1 ? Number(text) : undefined);
const hundredths = (text) => (share(text) ? Math.round(text * 100) / 100 : undefined);

function numbers(text, separator, count) {
  const found = text.split(separator).map(parseFloat);
  return found.length === count && found.every(Number.isFinite) ? found : undefined;
}

// Each field's default, and how it is read from the address.
const FIELDS = {
  show: [null, oneOf("buildings", "pass", "changes")],
  id: [null, String], // of the chosen result or comparison
  min: [0, hundredths],
  colour: ["confidence", oneOf("confidence", "height_m")],
  hide: [[], (text) => text.split(",").filter(oneOf(...KINDS, "ground"))],
  picture: [null, oneOf("before", "swipe", "after")],
  split: [0.5, share],
  before: [null, String], // the results whose pictures are compared
  after: [null, String],
  building: [null, String],
  at: [null, (text) => numbers(text, ",", 2)], // the open building's latitude and longitude
  find: ["", String],
  panel: ["legend", oneOf("legend", "list")],
};

// Dragging or typing in one of these is a single step of Back.
const GRADUAL = ["min", "split", "find"];

function fromAddress() {
  const [position, query = ""] = location.hash.slice(1).split("?");
  const given = new URLSearchParams(query);
  const fields = Object.entries(FIELDS).map(([name, [usual, read]]) => [
    name,
    (given.get(name) ? read(given.get(name)) : undefined) ?? usual,
  ]);
  return { position: numbers(position, "/", 3) ?? null, ...Object.fromEntries(fields) };
}

function toAddress({ position, ...fields }) {
  const set = Object.entries(fields).filter(([name, value]) => `${value}` !== `${FIELDS[name][0]}`);
  const query = `${new URLSearchParams(set)}`.replaceAll("%2C", ",");
  return `#${position?.join("/") ?? ""}${query && `?${query}`}`;
}

export let state = fromAddress();
let lastChosen = null;
let draw = () => {};
let isDrawDue = false;
let pendingWrite = null;

// Browsers refuse more than a few writes of the address a second.
function writeAddress() {
  clearTimeout(pendingWrite);
  pendingWrite = null;
  history.replaceState(null, "", toAddress(state));
  redraw();
}

export const isAddressCurrent = () => pendingWrite === null;

export function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  queueMicrotask(() => {
    isDrawDue = false;
    draw();
  });
}

// Changes the state and adds no step to the browser's history.
export function amend(changes) {
  state = { ...state, ...changes };
  pendingWrite ??= setTimeout(writeAddress, 120);
  redraw();
}

// Changes the state as the user's choice, which Back undoes.
export function choose(changes) {
  const names = `${Object.keys(changes)}`;
  const goesOn = names === lastChosen && GRADUAL.includes(names);
  if (!goesOn && toAddress({ ...state, ...changes }) !== toAddress(state)) {
    writeAddress();
    history.pushState(null, "", toAddress({ ...state, ...changes }));
  }
  lastChosen = names;
  amend(changes);
}

export function drawWith(drawPage) {
  draw = drawPage;
  addEventListener("popstate", () => {
    lastChosen = null;
    amend(fromAddress());
  });
  redraw();
}

// Wraps a function so that it runs only when its arguments differ from those of the last call.
export function onChange(work) {
  let [last, result] = [null, undefined];
  return (...inputs) => {
    if (!last || inputs.some((input, at) => input !== last[at])) {
      last = inputs;
      result = work(...inputs);
    }
    return result;
  };
}
