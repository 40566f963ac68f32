// Taking a stream's stored data away, and erasing it.

import { openDialog } from "./dialog.js";
import { download, setText, toast } from "./dom.js";
import { request } from "./requests.js";
import { hasTimeOfDay, zoneOffsetS } from "./words.js";

/** `choices` are the spans to offer, as `[title, span]`. */
export function offerExport(name, wearing, choices) {
  const isDated = hasTimeOfDay(choices[0][1][0]);
  const cancelling = new AbortController();
  // A local time is ambiguous when the clocks go back, so a chosen span is used as it is.
  let chosenSpan;
  const form = openDialog("export-dialog", name, async () => {
    const read = ({ value }) => (isDated ? new Date(value) / 1000 : Number(value));
    const [since, until] = chosenSpan ?? ends.map(read);
    if (until <= since) throw new Error("the end must come after the start");
    const frames = [];
    let bytes = 0;
    const onFrame = (frame) => {
      frames.push(frame);
      setText(form, "output", `${((bytes += frame.size) / 1e6).toFixed(1)} MB so far`);
    };
    setText(form, "output", "Preparing…");
    try {
      const { signal } = cancelling;
      const answer = await request("export", name, { wearing, since, until }, { onFrame, signal });
      download(`${answer.name}.zip`, new Blob(frames, { type: "application/zip" }));
    } finally {
      setText(form, "output", "");
    }
  });
  form.parentElement.addEventListener("close", () => cancelling.abort());

  const { choice, since, until } = form.elements;
  const ends = [since, until];
  choice.prepend(...choices.map(([title]) => new Option(title)));
  choice.selectedIndex = 0;
  choice.oninput = () => {
    const span = choices[choice.selectedIndex]?.[1];
    chosenSpan = span && [Math.floor(span[0]), Math.ceil(span[1])];
    chosenSpan?.forEach((t, index) => (ends[index].value = isDated ? localTime(t) : t));
  };
  for (const end of ends) {
    end.type = isDated ? "datetime-local" : "number";
    end.previousSibling.textContent += isDated ? "" : "(s)";
    end.oninput = () => {
      choice.selectedIndex = choices.length;
      chosenSpan = undefined;
    };
  }
  choice.oninput();
}

const localTime = (t) => new Date((t + zoneOffsetS(t)) * 1000).toISOString().slice(0, 19);

export function offerErasure(name) {
  openDialog("erase-dialog", name, async () => {
    await request("erase", name);
    toast(`Erased ${name}.`);
    location.hash = "#/review";
  });
}
