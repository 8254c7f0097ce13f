// Postgres's binary decimal: digits in base 10,000, the weight of the first, a sign, and the scale.
import { Fields } from './wire.ts';

const NEGATIVE = 0x4000;

export function encodeNumeric(text: string): Buffer {
  const [whole = '', fraction = ''] = text.replace('-', '').split('.');
  const [before, after] = [Math.ceil(whole.length / 4), Math.ceil(fraction.length / 4)];
  const all = (whole.padStart(4 * before, '0') + fraction.padEnd(4 * after, '0')).match(/.{4}/g)?.map(Number) ?? [];
  const first = all.findIndex(Boolean);
  const digits = first < 0 ? [] : all.slice(first, all.findLastIndex(Boolean) + 1);
  const words = [
    digits.length,
    first < 0 ? 0 : before - 1 - first,
    text.startsWith('-') ? NEGATIVE : 0,
    fraction.length,
    ...digits,
  ];
  return Buffer.from(Int16Array.from(words).buffer).swap16();
}

export function decodeNumeric(bytes: Buffer): string {
  const fields = new Fields(bytes);
  const [count, weight, sign, scale] = [fields.int16(), fields.bytes(2).readInt16BE(), fields.int16(), fields.int16()];
  if (sign > NEGATIVE) return sign === 0xc000 ? 'NaN' : sign === 0xd000 ? 'Infinity' : '-Infinity';
  const digits = Array.from({ length: count }, () => String(fields.int16()).padStart(4, '0')).join('');
  const point = 4 * (weight + 1);
  const padded = point < 0 ? '0'.repeat(-point) + digits : digits.padEnd(point, '0');
  const [whole, fraction] = [padded.slice(0, Math.max(point, 0)), padded.slice(Math.max(point, 0))];
  return `${sign ? '-' : ''}${whole.replace(/^0+/, '') || '0'}${scale > 0 ? `.${fraction.padEnd(scale, '0').slice(0, scale)}` : ''}`;
}
