// Talking to prost, and what every part of the page needs.

const token = new URLSearchParams(location.search).get("token");

export const element = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function address(path, query = {}) {
  const text = new URLSearchParams(token ? { ...query, token } : query).toString();
  return text ? `${path}?${text}` : path;
}

export async function request(path, body, query) {
  const post = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const signal = AbortSignal.timeout(15000);
  const response = await fetch(address(path, query), { ...post, signal });
  if (!response.ok) throw new Error(await response.text(), { cause: response.status });
  return response;
}

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// The next request waits for the last, so nothing piles up behind a slow connection.
export async function repeat(milliseconds, step, failed = () => {}) {
  for (;;) {
    const pause = sleep(milliseconds);
    try {
      if (!document.hidden) await step();
    } catch (error) {
      failed(error);
      await sleep(500);
    }
    await pause;
  }
}

export async function showPicture(image, path) {
  const blob = await (await request(path)).blob();
  const previous = image.src;
  image.src = URL.createObjectURL(blob);
  await image.decode().finally(() => URL.revokeObjectURL(previous));
}

export function describeArming({ armed, until }) {
  const form = { weekday: "short", hour: "2-digit", minute: "2-digit" };
  const end = until ? ` until ${new Date(until).toLocaleString([], form)}` : "";
  return (armed ? "Armed" : "Disarmed") + end;
}

let actions = Promise.resolve(); // one at a time, so that they take effect in order

// Shows the text that the action returns, or its error.
export function act(action, where = "message") {
  actions = actions
    .then(action)
    .catch((error) => error.message)
    .then((message) => (element(where).textContent = message ?? ""));
}
