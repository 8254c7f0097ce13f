// How many standard errors wide a confidence interval is, on each side. Each quantile is found by bisecting its
// distribution's exact series (Abramowitz and Stegun, 26.2.11, 26.7.3 and 26.7.4).

/** Where a rising function reaches `target`, between 0 and `limit`. */
function bisect(rising: (x: number) => number, target: number, limit: number): number {
  let x = 0;
  for (let step = limit / 2; x + step > x; step /= 2) if (rising(x + step) < target) x += step;
  return x;
}

export function normalQuantile(confidence: number): number {
  const within = (z: number): number => {
    let sum = 0;
    for (let term = z, odd = 3; sum + term > sum; term *= (z * z) / odd, odd += 2) sum += term;
    return sum * Math.sqrt(2 / Math.PI) * Math.exp((-z * z) / 2);
  };
  return bisect(within, confidence, 9);
}

/** Student's t, for whole degrees of freedom. Its series is finite in the angle whose tangent is t / √degrees. */
export function studentQuantile(confidence: number, degrees: number): number {
  const odd = degrees % 2;
  const within = (angle: number): number => {
    const cos = Math.cos(angle);
    let sum = 0;
    for (let term = odd ? cos : 1, k = 2 + odd; k <= degrees; term *= (cos * cos * (k - 1)) / k, k += 2) sum += term;
    return odd ? ((angle + Math.sin(angle) * sum) * 2) / Math.PI : Math.sin(angle) * sum;
  };
  return Math.sqrt(degrees) * Math.tan(bisect(within, confidence, Math.PI / 2));
}
