// Decimals of more than 38 digits, which DuckDB has no type for and reads as other numbers.
import type { Reading } from './reading.ts';

export const MOST_BYTES = 32;

const LIMB_DIGITS = 18;
const LIMB = 10n ** BigInt(LIMB_DIGITS);
/** A column with a larger scale would have little room before the point. */
const USUAL_SCALE = 18;

/** Names a value for SQL that mentions it many times. */
const bound = (value: string, name: string, body: string): string =>
  `list_transform([${value}], lambda ${name}: ${body})[1]`;

/** The integer that 64 hexadecimal digits spell in two's complement. BIGNUM can add, but cannot multiply. */
function integerText(hex: string): string {
  const word = (index: number): string =>
    `CAST(CAST('0x' || substr(${hex}, ${49 - 16 * index}, 16) AS UBIGINT) AS HUGEINT)`;
  const words = [word(0), word(1), word(2), `${word(3)} - CASE WHEN ${hex} >= '8' THEN ${2n ** 64n} ELSE 0 END`];
  const terms = [0, 1, 2, 3].map((place) => {
    const products = words.map(
      (_, index) => `words[${index + 1}] * ${(2n ** BigInt(64 * index) / LIMB ** BigInt(place)) % LIMB}`,
    );
    return `CAST(CAST(${products.join(' + ')} AS VARCHAR) || '${'0'.repeat(LIMB_DIGITS * place)}' AS BIGNUM)`;
  });
  return bound(`[${words}]`, 'words', `CAST(${terms.join(' + ')} AS VARCHAR)`);
}

function decimalText(blob: string, scale: number): string {
  const hex = `CASE WHEN octet_length(${blob}) NOT BETWEEN 1 AND ${MOST_BYTES} THEN error('a decimal has an impossible length')
    ELSE lpad(hex(${blob}), 64, CASE WHEN hex(${blob}) >= '8' THEN 'F' ELSE '0' END) END`;
  const integer = bound(hex, 'digits', integerText('digits'));
  if (scale === 0) return integer;
  const digits = `repeat('0', ${scale + 1} - strlen(ltrim(whole, '-'))) || ltrim(whole, '-')`;
  const pointed = bound(digits, 'plain', `plain[:-${scale + 1}] || '.' || plain[-${scale}:]`);
  return bound(integer, 'whole', `CASE WHEN starts_with(whole, '-') THEN '-' ELSE '' END || ${pointed}`);
}

/** Reads it as text, and as a decimal of 38 digits where one holds all its values. */
export const wideDecimal = (scale: number): Reading => ({
  isBare: true,
  type: 'VARCHAR',
  read: (blob) => decimalText(blob, scale),
  json: (text) => text,
  narrow: {
    // DuckDB takes long over digits past a decimal's scale.
    prepare: scale > USUAL_SCALE ? (text) => `rtrim(${text}, '0') || '0'` : undefined,
    measure: (text) => [
      `max(length(ltrim(split_part(${text}, '.', 1), '-0')))`,
      `max(length(rtrim(split_part(${text}, '.', 2), '0')))`,
    ],
    type([before = 0, after = 0]) {
      const kept = Math.max(after, Math.min(scale, USUAL_SCALE, 38 - before));
      return before + kept <= 38 ? `DECIMAL(38,${kept})` : undefined;
    },
  },
});
