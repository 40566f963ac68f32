// Draws a stream on a canvas: its ECG with beat marks, or without one its tachogram.

const COLOURS = {
  trace: "#4ade9b",
  mark: "#e4eaf1",
  label: "#8e9bab",
  grid: "#1a222d",
  boldGrid: "#263140",
};
const ECG_PIXELS_PER_S = 80;
const TACHOGRAM_PIXELS_PER_S = 12;
const GUTTER_PX = 56;
const TOP_PX = 22;
const BOTTOM_PX = 10;
const RESCALE_S = 0.5;

export class Plot {
  #canvas;
  #context;
  #width = 0;
  #height = 0;
  #range = null;
  #showsEcg = false;
  #drawnS = 0;

  constructor(canvas) {
    this.#canvas = canvas;
    this.#context = canvas.getContext("2d");
  }

  draw(stream, nowS) {
    this.#clear();
    stream.playhead.advance(nowS);
    if (stream.playhead.t === null) return;
    if (stream.hasWaveform !== this.#showsEcg) this.#range = null;
    this.#showsEcg = stream.hasWaveform;
    const easing = 1 - Math.exp((this.#drawnS - nowS) / RESCALE_S);
    this.#drawnS = nowS;
    if (this.#showsEcg) this.#drawEcg(stream, easing);
    else this.#drawTachogram(stream, easing);
  }

  #drawEcg({ chunks, beats, playhead }, easing) {
    const context = this.#context;
    const { startT, x } = this.#timeAxis(playhead.t, ECG_PIXELS_PER_S);
    const shown = chunks.filter((chunk) => chunk.endT > startT && chunk.t < playhead.t);
    const y = this.#valueAxis(shown.map((chunk) => chunk.mv), 0.6, easing);
    this.#drawGrid(startT, playhead.t, x, 0.2);

    context.beginPath();
    let penDown = false;
    for (const { t, fs, mv, joined } of shown) {
      penDown &&= joined;
      for (let index = 0; index < mv.length; index++) {
        const present = Number.isFinite(mv[index]);
        if (present) context[penDown ? "lineTo" : "moveTo"](x(t + index / fs), y(mv[index]));
        penDown = present;
      }
    }
    this.#stroke(COLOURS.trace, 1.5);

    context.beginPath();
    for (const beat of beats.filter(({ t }) => t > startT && t <= playhead.t)) {
      context.moveTo(x(beat.t) - 4, 5);
      context.lineTo(x(beat.t) + 4, 5);
      context.lineTo(x(beat.t), 12);
    }
    context.fillStyle = COLOURS.mark;
    context.fill();
    this.#clearGutter();
    this.#drawScaleBar(y(0) - y(1));
  }

  #drawTachogram({ beats, playhead }, easing) {
    const context = this.#context;
    // The margin keeps the newest point off the edge.
    const { startT, x } = this.#timeAxis(playhead.t + 0.5, TACHOGRAM_PIXELS_PER_S);
    const shown = beats.filter(({ t }) => t > startT - 3 && t <= playhead.t);
    const y = this.#valueAxis([shown.map(({ rrMs }) => rrMs ?? NaN)], 200, easing);
    this.#drawGrid(startT, playhead.t + 0.5, x, 2);

    const dots = new Path2D();
    context.beginPath();
    let penDown = false;
    for (const { t, rrMs } of shown) {
      if (rrMs !== null) {
        context[penDown ? "lineTo" : "moveTo"](x(t), y(rrMs));
        dots.moveTo(x(t), y(rrMs));
        dots.arc(x(t), y(rrMs), 2.4, 0, 2 * Math.PI);
      }
      penDown = rrMs !== null;
    }
    this.#stroke(COLOURS.trace, 1);
    context.fillStyle = COLOURS.trace;
    context.fill(dots);

    this.#clearGutter();
    this.#label("RR ms", (this.#height + TOP_PX - BOTTOM_PX) / 2);
    for (const rrMs of this.#range ?? []) this.#label(Math.round(rrMs / 10) * 10, y(rrMs));
  }

  #timeAxis(endT, pixelsPerS) {
    const startT = endT - this.#width / pixelsPerS;
    return { startT, x: (t) => (t - startT) * pixelsPerS };
  }

  /** Ease the range towards what is shown, so that the gain never jumps. */
  #valueAxis(runs, minimumSpan, easing) {
    let [low, high] = [Infinity, -Infinity];
    for (const run of runs) {
      for (const value of run) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    if (Number.isFinite(high - low)) {
      const padding = Math.max(minimumSpan - (high - low), 0) / 2;
      const wanted = [low - padding, high + padding];
      this.#range = (this.#range ?? wanted).map((now, end) => now + easing * (wanted[end] - now));
    }
    const [bottom, top] = this.#range ?? [-1, 1];
    const pixelsPerUnit = (this.#height - TOP_PX - BOTTOM_PX) / (top - bottom);
    return (value) => TOP_PX + (top - value) * pixelsPerUnit;
  }

  /** Rule a line every `stepS` seconds, and every fifth one bolder. */
  #drawGrid(startT, endT, x, stepS) {
    for (let line = Math.ceil(startT / stepS); line * stepS < endT; line++) {
      this.#context.fillStyle = line % 5 ? COLOURS.grid : COLOURS.boldGrid;
      this.#context.fillRect(x(line * stepS), 0, 1, this.#height);
    }
  }

  #drawScaleBar(pixelsPerMv) {
    const mv = [10, 5, 2, 1, 0.5, 0.2].find((each) => each * pixelsPerMv < this.#height / 2.5);
    if (mv === undefined) return;
    const bottom = this.#height - BOTTOM_PX - 16;
    this.#label(`${mv} mV`, bottom + 11);
    this.#context.fillRect(GUTTER_PX / 2 - 1, bottom - mv * pixelsPerMv, 2, mv * pixelsPerMv);
  }

  #clearGutter() {
    this.#context.clearRect(0, 0, GUTTER_PX, this.#height);
  }

  #label(text, middle) {
    const context = this.#context;
    context.font = "11px system-ui, sans-serif";
    context.textBaseline = "middle";
    context.textAlign = "center";
    context.fillStyle = COLOURS.label;
    context.fillText(text, GUTTER_PX / 2, middle);
  }

  #stroke(strokeStyle, lineWidth) {
    Object.assign(this.#context, { strokeStyle, lineWidth, lineJoin: "round" }).stroke();
  }

  #clear() {
    const canvas = this.#canvas;
    [this.#width, this.#height] = [canvas.clientWidth, canvas.clientHeight];
    const width = Math.round(this.#width * devicePixelRatio);
    const height = Math.round(this.#height * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    this.#context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.#context.clearRect(0, 0, this.#width, this.#height);
  }
}
