// A canvas, cleared and measured in CSS pixels, with the few strokes that all plots share.

import { colour } from "./theme.js";

export class Surface {
  constructor(canvas) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    const width = Math.round(this.width * devicePixelRatio);
    const height = Math.round(this.height * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    this.context = canvas.getContext("2d");
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, this.width, this.height);
  }

  /** Have `draw` draw into a band of the canvas, as if that were all of it. */
  band(top, height, draw) {
    const { context } = this;
    context.save();
    context.translate(0, top);
    context.beginPath();
    context.rect(0, 0, this.width, height);
    context.clip();
    draw(Object.assign(Object.create(this), { height }));
    context.restore();
  }

  box(colourName, left, top, width, height) {
    this.context.fillStyle = colour(colourName);
    this.context.fillRect(left, top, width, height);
  }

  /** Join `[x, y]` points. A null among them lifts the pen. */
  line(colourName, points, lineWidth = 1.5) {
    this.context.beginPath();
    let isPenDown = false;
    for (const point of points) {
      if (point) this.context[isPenDown ? "lineTo" : "moveTo"](...point);
      isPenDown = Boolean(point);
    }
    this.stroke(colourName, lineWidth);
  }

  stroke(colourName, lineWidth) {
    const style = { strokeStyle: colour(colourName), lineWidth, lineJoin: "bevel" };
    Object.assign(this.context, style).stroke();
  }

  dots(colourName, points, radius = 2.2) {
    const context = this.context;
    context.beginPath();
    for (const [x, y] of points.filter(Boolean)) {
      context.moveTo(x + radius, y);
      context.arc(x, y, radius, 0, 2 * Math.PI);
    }
    context.fillStyle = colour(colourName);
    context.fill();
  }

  text(text, x, y, { align = "center", colourName = "muted", font = "11px" } = {}) {
    Object.assign(this.context, {
      font: `${font} system-ui, sans-serif`,
      textAlign: align,
      textBaseline: "middle",
      fillStyle: colour(colourName),
    }).fillText(text, x, y);
  }

  /** Say why there is nothing to draw. */
  excuse(text) {
    this.text(text, this.width / 2, this.height / 2, { font: "13px" });
  }
}

/** The linear map that takes one range to another. */
export function scale([from, to], [start, end]) {
  const ratio = (end - start) / (to - from);
  return (value) => start + (value - from) * ratio;
}

/** The range of the finite values in some arrays, at least `leastSpan` wide; null without any. */
export function rangeOf(arrays, leastSpan) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    for (const value of values) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  if (!Number.isFinite(high - low)) return null;
  const padding = Math.max(leastSpan - (high - low), 0) / 2;
  return [low - padding, high + padding];
}
