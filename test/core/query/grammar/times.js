// Each instant in the spellings that people use, worked out apart from Filo.

/** In UTC, and the same on Madrid's clock. */
export const INSTANTS = [
  ['2026-01-01 10:30:00', '2026-01-01 11:30:00'],
  ['2026-01-01 00:00:00', '2026-01-01 01:00:00'],
  ['2026-01-31 23:00:00', '2026-02-01 00:00:00'],
  ['2026-07-04 12:00:00', '2026-07-04 14:00:00'],
  ['1970-01-01 00:00:00', '1970-01-01 01:00:00'],
];

export const dateOf = (utc) => new Date(`${utc.replace(' ', 'T')}Z`);

const clock = (utc, minutes) => new Date(dateOf(utc).getTime() + minutes * 60_000).toISOString().slice(0, 19);

export const spellingsOf = ([utc, madrid]) => [
  `${clock(utc, 120)}+02:00`,
  utc,
  `${clock(utc, -300).replace('T', ' ')}-05`,
  `${clock(utc, 330)}.000+0530`,
  `${clock(utc, 0)}Z`,
  `${clock(utc, 60).slice(0, 16)}+01:00`,
  `${clock(utc, -480).replace('T', ' ')} -08:00`,
  `${madrid} Europe/Madrid`,
  `${utc} UTC`,
  `${clock(utc, 0).slice(0, 16)}Z`,
];

/** The values of the text column `z`, each with its instant. */
export const TIME_TEXTS = INSTANTS.slice(0, 3).flatMap((instant) =>
  spellingsOf(instant).map((text) => [text, instant[0]]),
);
