// Two minutes of the main signal in a few small lines, as a Holter's full disclosure has them.

import { beatsWithin, drawChunks, valueRange } from "./signal.js";
import { Surface, scale } from "./surface.js";
import { clock } from "./words.js";

const LINE_PX = 56;
const TIME_PX = 13;
const NARROW_PX = 700;

export class Overview {
  #canvas;
  #lines = [];

  constructor(canvas, onPick) {
    this.#canvas = canvas;
    canvas.onclick = ({ offsetX, offsetY }) => {
      const line = this.#lines[Math.floor(offsetY / LINE_PX)];
      if (line) onPick(scale([0, canvas.clientWidth], line)(offsetX));
    };
  }

  /** Draw `span` of the trace, with `pageSpan` marked. */
  draw({ main, beats }, span, pageSpan) {
    const canvas = this.#canvas;
    canvas.hidden = !main;
    if (!main) return;
    const length = canvas.clientWidth < NARROW_PX ? 4 : 2;
    const at = scale([0, length], span);
    this.#lines = Array.from({ length }, (_, index) => [at(index), at(index + 1)]);
    canvas.style.height = `${length * LINE_PX}px`;
    const surface = new Surface(canvas);
    const y = scale(usualRange(main.chunks, span), [LINE_PX - 4, TIME_PX + 4]);
    for (const [index, line] of this.#lines.entries()) {
      const x = scale(line, [0, surface.width]);
      surface.band(index * LINE_PX, LINE_PX, (band) => {
        band.box("picked", x(pageSpan[0]), 0, x(pageSpan[1]) - x(pageSpan[0]), LINE_PX);
        drawChunks(band, main.chunks, line, y, "ink", 0.7);
        const ectopic = beatsWithin(beats, line).filter(({ label }) => label && label !== "N");
        band.dots(
          "ectopic",
          ectopic.map(({ t }) => [x(t), TIME_PX + 1]),
          2,
        );
        band.text(clock(line[0]), 2, TIME_PX / 2, { align: "left", font: "10px" });
      });
    }
  }
}

/** The range that most stretches keep within, so that one artefact does not flatten the rest. */
function usualRange(chunks, [startT, endT]) {
  const ranges = [];
  for (let t = startT; t < endT; t += 3) ranges.push(valueRange(chunks, [t, t + 3], 1e-9));
  const found = ranges.filter(Boolean);
  const sorted = (end) => found.map((range) => range[end]).sort((a, b) => a - b);
  const outliers = Math.floor(found.length / 10);
  return found.length ? [sorted(0)[outliers], sorted(1).at(-1 - outliers)] : [-1, 1];
}
