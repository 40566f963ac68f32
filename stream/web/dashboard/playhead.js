// Turns data that arrives in bursts, at any speed, into a signal time that advances evenly.

const SPEED_WINDOW_S = 4;
const SAME_BURST_S = 0.03;
const CATCH_UP_S = 1.5;
const MAX_SLIP_S = 3;

export class Playhead {
  /** The signal time at the right edge of the plot. */
  t = null;
  /** Seconds of signal for each second on the wall. */
  speed = 1;
  newestT = -Infinity;
  #arrivals = [];
  #longestWaitS = 0.3;
  #movedS = 0;

  /** Note that the signal up to `endT` had arrived by `nowS`. */
  arrive(endT, nowS) {
    if (endT <= this.newestT) return;
    this.newestT = endT;
    const arrivals = this.#arrivals;
    const last = arrivals.at(-1);
    if (last && nowS - last.nowS < SAME_BURST_S) {
      last.endT = endT;
      return;
    }
    arrivals.push({ endT, nowS });
    while (arrivals.length > 1 && nowS - arrivals[0].nowS > SPEED_WINDOW_S) arrivals.shift();

    // The newest burst may still be arriving, so it is left out.
    const whole = arrivals.slice(0, -1);
    if (whole.length < 2) return;
    const waitsS = whole.slice(1).map((each, index) => each.nowS - whole[index].nowS);
    const spanS = whole.at(-1).nowS - whole[0].nowS;
    this.#longestWaitS = Math.max(...waitsS);
    if (spanS > 0.5) this.speed = (whole.at(-1).endT - whole[0].endT) / spanS;
  }

  advance(nowS) {
    if (this.newestT === -Infinity) return;
    const stepS = Math.min(nowS - this.#movedS, CATCH_UP_S);
    this.#movedS = nowS;
    // Staying one wait behind leaves something to play until the next burst.
    const targetT = this.newestT - this.speed * (this.#longestWaitS + 0.05);
    if (this.t === null || targetT - this.t > MAX_SLIP_S * Math.max(this.speed, 1)) {
      this.t = targetT;
    }
    const starved = nowS - this.#arrivals.at(-1).nowS > 2 * this.#longestWaitS;
    const correction = starved ? 0 : (targetT - this.t) / CATCH_UP_S;
    this.t = Math.min(this.t + stepS * Math.max(this.speed + correction, 0), this.newestT);
  }
}
