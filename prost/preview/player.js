// The dialog that shows an event's clip, or else its picture.

import { address, element, make } from "./api.js";

// `base` is the event's path, and `download` its clip's file name, if it has one.
export function play({ base, title, picture, download }) {
  // Browsers replay a video from memory, even one of another run that had the same number.
  const clip = address(`${base}/clip`, { at: Date.now() });
  const note = element("player-note");
  let shown = make("img", { src: picture, alt: title });
  shown.onerror = () => (note.textContent = "This event has no picture any more.");
  note.textContent = "";
  if (download) {
    const how = { controls: true, autoplay: true, playsInline: true };
    shown = make("video", { src: clip, poster: picture, ...how });
    shown.onerror = async () => {
      const { status } = await fetch(clip, { method: "HEAD" });
      if (!shown.isConnected) return;
      element("download").hidden = status === 404;
      note.textContent =
        status === 404
          ? "This clip has been deleted."
          : "This browser cannot play the clip's format. Download it for a video player.";
    };
  }
  Object.assign(element("download"), { href: clip, download, hidden: !download });
  element("player-title").textContent = title;
  element("screen").replaceChildren(shown);
  if (!element("player").open) element("player").showModal();
  return shown;
}

element("close").addEventListener("click", () => element("player").close());
element("player").addEventListener("close", () => {
  if (!element("player").open) element("screen").replaceChildren();
});
