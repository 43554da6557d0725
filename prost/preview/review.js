// A day's events across the cameras. The day is that of the viewer's clock.

import { address, element, make, request } from "./api.js";
import { play } from "./player.js";

const FILTERS = { camera: "cameras", zone: "zones", label: "labels" };
const PICTURE_MILLISECONDS = 1500; // for an event without a clip, when all are played

const given = new URLSearchParams(location.search);
const chosen = Object.fromEntries(Object.keys(FILTERS).map((key) => [key, given.get(key) ?? ""]));
let day = null; // the last answer
let events = []; // those on the page
let skipped = 0; // the day's events before them
let loads = 0; // counts the choices, so that a late answer to an earlier one is dropped
let adding = null;
let playing = 0;
let playsAll = false;

const clock = (seconds, options) => new Date(1000 * seconds).toLocaleTimeString([], options);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const baseOf = ({ camera, event }) =>
  `${day.site ? `cameras/${encodeURIComponent(camera)}/` : ""}events/${event}`;

function dayOf(date) {
  return new Date(date - 60000 * date.getTimezoneOffset()).toISOString().slice(0, 10);
}

// Not every day has 24 hours.
function span() {
  const start = new Date(`${element("day").value}T00:00`);
  const end = new Date(start.getFullYear(), start.getMonth(), start.getDate() + 1);
  return { start: start / 1000, end: end / 1000 };
}

async function ask(skip) {
  return (await request("review.json", null, { ...span(), ...chosen, skip })).json();
}

async function load(skip = 0) {
  if (!element("day").value) return;
  const mine = ++loads;
  const filters = Object.entries(chosen).filter(([, value]) => value);
  const query = { day: element("day").value, ...Object.fromEntries(filters) };
  history.replaceState(null, "", address("review", query));
  try {
    const answer = await ask(skip);
    if (mine !== loads) return;
    [day, events, skipped] = [answer, [], skip];
    element("found").replaceChildren();
    showFilters();
    showTimeline();
    append(answer);
  } catch (error) {
    element("message").textContent = error.message;
  }
}

function loadMore() {
  const mine = loads;
  return (adding ??= ask(skipped + events.length)
    .then((answer) => mine === loads && append(answer))
    .catch((error) => (element("message").textContent = error.message))
    .finally(() => (adding = null)));
}

function showFilters() {
  for (const [key, plural] of Object.entries(FILTERS)) {
    const names = [...new Set([...day[plural], chosen[key]])].filter(Boolean);
    const options = names.map((name) => new Option(name, name));
    element(key).replaceChildren(new Option(`All ${plural}`, ""), ...options);
    element(key).value = chosen[key];
    element(key).hidden = !chosen[key] && names.length < (key === "camera" ? 2 : 1);
  }
  element("earlier").disabled = day.earlier === null;
  element("later").disabled = day.later === null;
}

function showTimeline() {
  const { start, end } = span();
  const most = Math.max(1, ...day.timeline.flatMap((lane) => lane.counts));
  const lanes = day.timeline.map(({ camera, counts }) => {
    const bars = counts.flatMap((count, bin) => {
      if (!count) return [];
      const time = clock(start + (bin * (end - start)) / counts.length, { timeStyle: "short" });
      const bar = make("i", { title: `${time}: ${count}` });
      bar.style.left = `${(100 * bin) / counts.length}%`;
      bar.style.height = `${30 + (70 * count) / most}%`;
      return bar;
    });
    const track = make("div", { className: "track", onclick: jump }, ...bars);
    return make("div", { className: "lane" }, make("span", { title: camera }, camera), track);
  });
  element("lanes").replaceChildren(...lanes);
  const hours = [0, 3, 6, 9, 12, 15, 18, 21].map((hour) => {
    const mark = make("span", {}, String(hour).padStart(2, "0"));
    const time = new Date(1000 * start).setHours(hour) / 1000;
    mark.style.left = `${(100 * (time - start)) / (end - start)}%`;
    return mark;
  });
  element("hours").replaceChildren(...hours);
}

// Go to that camera's nearest bar, since a finger is wider than one bar.
function jump({ currentTarget: track, clientX }) {
  const { counts } = day.timeline[[...element("lanes").children].indexOf(track.parentNode)];
  const { left, width } = track.getBoundingClientRect();
  const wanted = ((clientX - left) / width) * counts.length - 0.5;
  const bins = [...counts.keys()].filter((bin) => counts[bin]);
  const [bin] = bins.sort((one, other) => Math.abs(one - wanted) - Math.abs(other - wanted));
  if (bin !== undefined) load(sum(day.timeline.map((lane) => sum(lane.counts.slice(0, bin)))));
}

const details = (event) => [event.labels.join(", "), event.zones.join(", ")].filter(Boolean);

function newCard(event, place) {
  const image = make("img", { src: address(`${baseOf(event)}/picture`), alt: "", loading: "lazy" });
  image.onerror = () => image.replaceWith(make("div", { className: "blank" }, "No picture"));
  const length = `${event.clip ? "▶ " : ""}${event.duration.toFixed(1)} s`;
  return make(
    "button",
    { onclick: () => open(place, false) },
    image,
    make("span", { className: "row" }, make("time", {}, clock(event.start)), make("b", {}, length)),
    make("span", {}, [...(day.site ? [event.camera] : []), ...details(event)].join(" · ")),
  );
}

function append(answer) {
  const cards = answer.events.map((event, place) => newCard(event, events.length + place));
  element("found").append(...cards);
  events.push(...answer.events);
  const { total } = answer;
  const count = `${total.toLocaleString()} event${total === 1 ? "" : "s"}`;
  const from = skipped && events.length ? `, shown from ${clock(events[0].start)}` : "";
  element("message").textContent = total ? count + from : "No events on this day.";
  element("from-start").hidden = !skipped;
  element("more").hidden = skipped + events.length >= total;
  element("play-all").disabled = !events.length;
}

async function open(place, all = playsAll) {
  if (place >= events.length && !element("more").hidden) await loadMore();
  const event = events[place];
  if (!event) return;
  [playing, playsAll] = [place, all];
  const base = baseOf(event);
  const shown = play({
    base,
    title: [event.camera, clock(event.start), ...details(event)].join(" · "),
    picture: address(`${base}/picture`),
    download: event.clip && `${event.camera}-event${event.event}.${event.clip}`,
  });
  shown.defaultPlaybackRate = shown.playbackRate = Number(element("speed").value);
  element("previous").disabled = place === 0;
  element("next").disabled = place === events.length - 1 && element("more").hidden;
  if (!all) return;
  const advance = () => shown.isConnected && open(place + 1);
  const linger = () => setTimeout(advance, PICTURE_MILLISECONDS / element("speed").value);
  if (!event.clip) return linger();
  shown.addEventListener("ended", advance);
  shown.addEventListener("error", linger);
}

for (const key of Object.keys(FILTERS)) {
  element(key).onchange = () => {
    chosen[key] = element(key).value;
    load();
  };
}
for (const key of ["earlier", "later"]) {
  element(key).onclick = () => {
    element("day").value = dayOf(new Date(1000 * day[key]));
    load();
  };
}
element("day").onchange = element("from-start").onclick = () => load();
element("more").onclick = loadMore;
element("play-all").onclick = () => open(0, true);
element("previous").onclick = () => open(playing - 1);
element("next").onclick = () => open(playing + 1);
element("speed").onchange = ({ target }) => {
  const video = document.querySelector("video");
  if (video) video.playbackRate = Number(target.value);
};
document.addEventListener("keydown", ({ key, target }) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (step && element("player").open && !target.closest("video, select")) open(playing + step);
});
new IntersectionObserver(([{ isIntersecting }]) => isIntersecting && loadMore()).observe(
  element("more"),
);

element("home").href = address("./");
element("day").value = given.get("day") ?? "";
element("day").value ||= dayOf(new Date());
load();
