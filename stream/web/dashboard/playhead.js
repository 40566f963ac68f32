// Turns data that arrives in bursts, at any speed, into a signal time that advances evenly.

const WAIT_MEMORY_S = 10;
const LONGEST_WAIT_S = 3;
const CATCH_UP_S = 1.5;
const MAX_SLIP_S = 2;

export class Playhead {
  /** The signal time at the right edge of the plot. */
  t = null;
  newestT = -Infinity;
  arrivedS = -Infinity;
  #usualWaitS = 0.3;
  #movedS = 0;

  /** Note that the signal up to `endT` had arrived by `nowS`. */
  arrive(endT, nowS) {
    const waitS = nowS - this.arrivedS;
    if (waitS < LONGEST_WAIT_S) {
      this.#usualWaitS = Math.max(waitS, this.#usualWaitS * Math.exp(-waitS / WAIT_MEMORY_S));
    }
    this.newestT = Math.max(this.newestT, endT);
    this.arrivedS = nowS;
  }

  advance(nowS, speed) {
    if (this.newestT === -Infinity) return;
    const stepS = Math.min(nowS - this.#movedS, CATCH_UP_S);
    this.#movedS = nowS;
    // Staying one wait behind leaves something to play until the next burst.
    const targetT = this.newestT - speed * (this.#usualWaitS + 0.05);
    if (this.t === null || targetT - this.t > MAX_SLIP_S * Math.max(speed, 1)) this.t = targetT;
    const isStarved = nowS - this.arrivedS > 2 * this.#usualWaitS;
    const correction = isStarved ? 0 : (targetT - this.t) / CATCH_UP_S;
    this.t = Math.min(this.t + stepS * Math.max(speed + correction, 0), this.newestT);
  }
}
