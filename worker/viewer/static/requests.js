// Asking the server, which adds a notice for each scene that it could not read.

export const notices = new EventTarget();

const tell = (scene, text) =>
  notices.dispatchEvent(new CustomEvent("notice", { detail: { scene, text } }));

export async function request(path, scene = null) {
  const response = await fetch(scene === null ? path : `${path}?scene=${scene}`).catch(() => null);
  if (!response?.ok) {
    tell(null, "The server did not answer. Is “rooftrace view” still running?");
    return null;
  }
  for (const [number, text] of Object.entries(JSON.parse(response.headers.get("Map-Notices")))) {
    tell(Number(number), text);
  }
  return response;
}

// Runs a few jobs at a time. A browser has six connections to a server, and slow imagery must
// leave some of them to the footprints.
export function queue(slots) {
  const waiting = [];
  return async (job) => {
    if (slots > 0) slots -= 1;
    else await new Promise((resume) => waiting.push(resume));
    try {
      return await job();
    } finally {
      if (waiting.length) waiting.shift()();
      else slots += 1;
    }
  };
}
