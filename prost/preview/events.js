// The list of recent events, and the dialog that plays one.

import { address, element, make } from "./api.js";
import { play } from "./player.js";

const isMotion = (entry) => entry.type.startsWith("motion_");

function describe(entry) {
  if (entry.type === "motion_start") return `Motion ${entry.event}, going on`;
  if (entry.type === "motion_end") return `Motion ${entry.event}, ${entry.duration.toFixed(1)} s`;
  if (entry.type === "scene_change") return "The whole scene changed";
  return entry.message;
}

const began = (entry) => new Date(entry.start_utc ?? entry.utc);

function when(entry) {
  const date = began(entry);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

// The picture improves while an event lasts, so each stage has its own address.
const pictureOf = (entry) => address(`events/${entry.event}/picture`, { at: entry.utc });

function newItem(entry) {
  const time = make("time", {}, when(entry));
  if (!isMotion(entry)) return make("li", {}, time, describe(entry));
  const image = make("img", { src: pictureOf(entry), alt: "", loading: "lazy" });
  image.onerror = () => (image.style.visibility = "hidden");
  const text = make("span", {}, describe(entry), time);
  const names = [entry.labels?.replaceAll(",", ", "), entry.zones?.replaceAll(";", ", ")];
  text.append(...names.filter(Boolean).map((each) => make("small", {}, each)));
  if (entry.clip) text.append(make("b", {}, "▶ Play"));
  return make("li", {}, make("button", { onclick: () => open(entry) }, image, text));
}

function open(entry) {
  play({
    base: `events/${entry.event}`,
    title: `${describe(entry)}, ${when(entry)}`,
    picture: pictureOf(entry),
    download: entry.clip?.split("/").pop(),
  });
}

let items = new Map(); // kept from one status to the next, with their pictures and the focus

export function showEvents(entries) {
  const ended = new Set(entries.filter((e) => e.type === "motion_end").map((e) => e.event));
  const shown = entries.filter((e) => e.type !== "motion_start" || !ended.has(e.event)).reverse();
  shown.sort((one, other) => began(other) - began(one));
  const before = items;
  items = new Map();
  for (const entry of shown) {
    const key = JSON.stringify(entry);
    items.set(key, before.get(key) ?? newItem(entry));
  }
  for (const [key, item] of before) if (!items.has(key)) item.remove();
  const list = element("events");
  [...items.values()].forEach((item, place) => {
    if (list.children[place] !== item) list.insertBefore(item, list.children[place] ?? null);
  });
}
