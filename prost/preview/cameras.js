// All the cameras of a site, each with its picture and its health.

import { act, address, describeArming, element, repeat, request, showPicture } from "./api.js";

const STATES = {
  starting: "Starting",
  connecting: "Connecting",
  live: "Live",
  down: "Down",
  hung: "Not answering",
  restarting: "Restarting",
  ended: "Ended",
};
const cards = new Map();

const isWell = (camera) => camera.state === "live" && !camera.view;
const arm = (changes) => act(async () => show(await (await request("control", changes)).json()));

function newCard(name) {
  const card = element("camera").content.firstElementChild.cloneNode(true);
  const base = `cameras/${encodeURIComponent(name)}/`;
  for (const link of card.querySelectorAll("a")) link.href = address(base);
  card.querySelector("h2 a").textContent = name;
  card.querySelector(".view").setAttribute("aria-label", name);
  card.querySelector("button").onclick = () => arm({ camera: name, armed: !card.armed });
  repeat(500, () => card.isLive && showPicture(card.querySelector("img"), `${base}overlay.jpg`));
  element("cameras").append(card);
  return card;
}

function figures(camera) {
  const parts = camera.state === "live" ? [`${camera.rate.toFixed(1)} frames/s`] : [];
  if (camera.delay_ms != null) parts.push(`${camera.delay_ms.toFixed()} ms`);
  if (camera.dropped != null) parts.push(`dropped: ${camera.dropped}`);
  if (camera.reconnects) parts.push(`reconnections: ${camera.reconnects}`);
  if (camera.restarts) parts.push(`restarts: ${camera.restarts}`);
  return parts.join(" · ");
}

function stateOf(camera) {
  if (camera.state !== "live") return STATES[camera.state];
  return camera.view ? "View lost" : camera.moving ? "Motion" : STATES.live;
}

function show({ cameras }) {
  for (const camera of cameras) {
    if (!cards.has(camera.name)) cards.set(camera.name, newCard(camera.name));
    const card = cards.get(camera.name);
    const write = (selector, text) => {
      const node = card.querySelector(selector);
      if (node.textContent !== text) node.textContent = text;
    };
    Object.assign(card, { armed: camera.arming.armed, isLive: camera.state === "live" });
    card.classList.toggle("stale", !card.isLive);
    card.classList.toggle("disarmed", !card.armed);
    card.querySelector(".state").classList.toggle("live", isWell(camera));
    write(".state", stateOf(camera));
    write(".figures", figures(camera));
    write(".troubles", camera.troubles.join("\n"));
    write(".arming", describeArming(camera.arming));
    write("button", card.armed ? "Disarm" : "Arm");
  }
  const well = cameras.filter(isWell).length;
  showState(`${well} of ${cameras.length} live`, well === cameras.length);
}

function showState(text, well) {
  element("state").textContent = text;
  element("state").classList.toggle("live", well);
}

element("review").href = address("review");
element("arm-all").onclick = () => arm({ armed: true });
element("disarm-all").onclick = () => arm({ armed: false });

repeat(
  700,
  async () => show(await (await request("status")).json()),
  () => {
    showState("prost has stopped or cannot be reached", false);
    for (const card of cards.values()) card.classList.add("stale");
  },
);
