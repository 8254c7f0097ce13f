const UNITS: ReadonlyArray<readonly [name: string, words: RegExp, ms: number]> = [
  ['d', /^(d|days?)$/, 86_400_000],
  ['h', /^(h|hours?)$/, 3_600_000],
  ['m', /^(m|mins?|minutes?)$/, 60_000],
  ['s', /^(s|secs?|seconds?)$/, 1000],
  ['ms', /^(ms|milliseconds?)$/, 1],
];

export const DURATION_HINT = 'a whole number and one of ms, s, m, h, d, as in 30s';

const THOUSAND_YEARS_MS = 365_000 * 86_400_000;

export function parseDurationMs(text: string): number | undefined {
  if (/^(0|none)$/i.test(text.trim())) return 0;
  const [, count, word = ''] = /^(\d+)\s*([a-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  const ms = Number(count) * (UNITS.find(([, words]) => words.test(word))?.[2] ?? Number.NaN);
  return ms <= THOUSAND_YEARS_MS ? ms : undefined;
}

export function formatDuration(ms: number): string {
  const unit = UNITS.find(([, , size]) => ms >= size && ms % size === 0);
  return unit ? `${ms / unit[2]}${unit[0]}` : '0s';
}
