import { act, address, describeArming, element, make, repeat, request, showPicture } from "./api.js";
import { showEvents } from "./events.js";
import { followRegions } from "./regions.js";

const onSite = /\/cameras\/[^/]+\/$/.test(location.pathname); // served by prost watch

async function showPanel(panel) {
  const image = element(panel);
  await showPicture(image, `${panel}.jpg`);
  // Regions are drawn over the picture's box, which must therefore have no margins.
  if (panel === "input") {
    element("stage").style.setProperty("--ratio", image.naturalWidth / image.naturalHeight);
  }
}

function showState(text, live, stale = !live) {
  element("state").textContent = text;
  element("state").classList.toggle("live", live);
  document.body.classList.toggle("stale", stale);
}

function showTroubles(troubles) {
  const text = troubles.join("\n");
  if (element("troubles").textContent !== text) element("troubles").textContent = text;
}

function showCounts(counts) {
  const zones = Object.entries(counts?.zones ?? {}).map(
    ([name, { visits, inside }]) => `${name} – visits: ${visits}, inside: ${inside}`,
  );
  const lines = Object.entries(counts?.lines ?? {}).map(([name, ways]) => {
    const each = Object.entries(ways).map(([way, count]) => `${way}: ${count}`);
    return `${name} – ${each.join(", ")}`;
  });
  element("counts").replaceChildren(...[...zones, ...lines].map((text) => make("li", {}, text)));
}

let lastTouched = -Infinity; // a status that was on its way must not undo what the user just did

function showStatus(status) {
  document.title = `${status.camera} – prost live`;
  if (onSite) document.querySelector("h1").textContent = status.camera;
  const camera = decodeURIComponent(location.pathname.split("/").at(-2));
  const review = onSite ? address("../../review", { camera }) : address("review");
  Object.assign(element("review"), { href: review, hidden: !status.review });
  element("arming").textContent = describeArming(status.arming);
  element("arm").textContent = status.arming.armed ? "Disarm" : "Arm";
  element("source").textContent = status.source;
  element("rate").textContent = status.rate.toFixed(1);
  element("delay").textContent = status.delay_ms === null ? "–" : `${status.delay_ms.toFixed()} ms`;
  element("dropped").textContent = status.dropped;
  element("reconnects").textContent = status.reconnects;
  if (!status.connected) showState("Reconnecting", false);
  else if (status.view) showState("View lost", false);
  else if (!status.arming.armed) showState("Disarmed", false, false);
  else showState(status.frozen ? "Live, not learning" : "Live", true);
  element("freeze").setAttribute("aria-pressed", status.frozen);
  if (performance.now() - lastTouched > 1000) {
    element("sensitivity").value = status.sensitivity;
    element("sensitivity-value").textContent = status.sensitivity.toFixed(2);
  }
  showTroubles(status.troubles);
  element("ignored").textContent = status.ignored.message;
  showCounts(status.counts);
  showEvents(status.events);
  return followRegions(status.regions);
}

const control = async (changes) => showStatus(await (await request("control", changes)).json());

element("sensitivity").addEventListener("input", ({ target }) => {
  const sensitivity = target.valueAsNumber;
  lastTouched = performance.now();
  element("sensitivity-value").textContent = sensitivity.toFixed(2);
  act(() => control({ sensitivity }));
});

element("freeze").addEventListener("click", ({ target }) =>
  act(() => control({ frozen: target.getAttribute("aria-pressed") !== "true" })),
);

element("arm").addEventListener("click", ({ target }) =>
  act(() => control({ armed: target.textContent === "Arm" })),
);

Object.assign(element("site"), { href: address("../../"), hidden: !onSite });

element("reset").addEventListener("click", () => act(() => control({ reset: true })));

element("snapshot").addEventListener("click", () =>
  act(async () => {
    const response = await request("snapshot", {});
    const link = document.createElement("a");
    link.download = response.headers.get("Content-Disposition").split('"')[1];
    link.href = URL.createObjectURL(await response.blob());
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    return `Saved ${link.download}`;
  }),
);

for (const link of document.querySelectorAll("a[data-panel]")) {
  const { panel } = link.dataset;
  link.href = address(`${panel}.png`);
  link.target = "_blank";
  repeat(panel === "background" ? 500 : 70, () => showPanel(panel));
}

repeat(
  400,
  async () => showStatus(await (await request("status")).json()),
  ({ cause, message }) => {
    showState(cause === 503 ? "Down" : "prost has stopped or cannot be reached", false);
    if (cause === 503) showTroubles([message]);
  },
);
