// The arithmetic behind the Poincaré plot and the spectrum.

const STEP_HZ = 0.002;
export const HIGHEST_HZ = 0.5;

const isNormal = ({ label }) => label === null || label === "N";

/** Each interval with the next, and whether all three of their beats are normal. */
export function successivePairs(beats) {
  return beats.slice(2).flatMap((beat, index) => {
    const three = [beats[index], beats[index + 1], beat];
    const pair = { rrMs: three[1].rrMs, nextMs: beat.rrMs, isNormal: three.every(isNormal) };
    return pair.rrMs === null || pair.nextMs === null ? [] : [pair];
  });
}

export function normalIntervals(beats) {
  return beats.filter(
    (beat, index) =>
      index > 0 && beat.rrMs !== null && isNormal(beat) && isNormal(beats[index - 1]),
  );
}

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** Take out the best straight line, or a drifting rate would dwarf every rhythm in it. */
function detrended(intervals, meanMs) {
  const middleT = mean(intervals.map(({ t }) => t));
  const points = intervals.map(({ t, rrMs }) => ({ s: t - middleT, ms: rrMs - meanMs }));
  const slope = mean(points.map(({ s, ms }) => s * ms)) / mean(points.map(({ s }) => s * s));
  return points.map(({ s, ms }) => ({ s, ms: ms - slope * s }));
}

/** The Lomb-Scargle periodogram, which needs no even sampling, as `{ hz, ms2PerHz }`. */
export function spectrum(intervals) {
  const meanMs = mean(intervals.map(({ rrMs }) => rrMs));
  const points = detrended(intervals, meanMs);
  // Beyond half the heart rate there are only aliases.
  const length = Math.floor(Math.min(HIGHEST_HZ, 500 / meanMs) / STEP_HZ);
  return Array.from({ length }, (_, index) => {
    const hz = (index + 1) * STEP_HZ;
    let [cc, ss, cs, yc, ys] = [0, 0, 0, 0, 0];
    for (const { s, ms } of points) {
      const phase = 2 * Math.PI * hz * s;
      const [cos, sin] = [Math.cos(phase), Math.sin(phase)];
      cc += cos * cos;
      ss += sin * sin;
      cs += cos * sin;
      yc += ms * cos;
      ys += ms * sin;
    }
    // The sum of squares that the best sinusoid explains, times the mean interval, is the density.
    const explained = (ss * yc * yc - 2 * cs * yc * ys + cc * ys * ys) / (cc * ss - cs * cs);
    return { hz, ms2PerHz: (explained * meanMs) / 1000 };
  });
}
