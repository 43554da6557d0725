// Talking to prost, and what every part of the page needs.

const token = new URLSearchParams(location.search).get("token");

export const element = (id) => document.getElementById(id);

export function address(path, query = {}) {
  const text = new URLSearchParams(token ? { ...query, token } : query).toString();
  return text ? `${path}?${text}` : path;
}

export async function request(path, body) {
  const post = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const response = await fetch(address(path), { ...post, signal: AbortSignal.timeout(15000) });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

let actions = Promise.resolve(); // one at a time, so that they take effect in order

// Shows the text that the action returns, or its error.
export function act(action, where = "message") {
  actions = actions
    .then(action)
    .catch((error) => error.message)
    .then((message) => (element(where).textContent = message ?? ""));
}
