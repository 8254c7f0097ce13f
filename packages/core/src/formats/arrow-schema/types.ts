// The Arrow types that Filo reads. Any other is refused by name.

import { shown } from '../../common/errors.ts';
import { badInput } from '../source/input.ts';
import type { ArrowField } from './schema.ts';

const SIMPLE =
  /^(Null|Bool|FloatingPoint|(Large)?(Utf8|Binary|List|ListView)|(Utf8|Binary)View|FixedSize(Binary|List)|Map|RunEndEncoded)$/;

function isRead({ type, bits = 0, scale = 0, precision = 0, unit, children }: ArrowField): boolean {
  if (type === 'Int') return [8, 16, 32, 64].includes(bits);
  if (type === 'Decimal') return scale >= 0 && scale <= precision;
  if (type === 'Interval') return unit === 'year-month' || unit === 'day-time';
  if (type === 'Struct') return children.length > 0;
  return ['Date', 'Time', 'Timestamp', 'Duration'].includes(type) ? unit !== undefined : SIMPLE.test(type);
}

/** Extension types whose storage is their meaning, or that `parquet/leaves.ts` turns into it. */
const EXTENSIONS = new Set([
  'arrow.uuid',
  'arrow.json',
  'arrow.bool8',
  'arrow.fixed_shape_tensor',
  'arrow.parquet.variant',
  ...'wkb wkt point linestring polygon multipoint multilinestring multipolygon box'
    .split(' ')
    .map((name) => `geoarrow.${name}`),
  'google:sqlType:datetime',
  'google:sqlType:geography',
  'google:sqlType:json',
  'pandas.interval',
  'pandas.period',
]);

export const unreadType = (file: string | undefined, column: string, type: string): Error =>
  badInput(file, `column ${shown(column)}: Filo does not read ${type}; cast it to another type, such as text`);

export function described({ type, unit, bits, precision, scale }: ArrowField): string {
  if (type === 'Int') return `Int${bits}`;
  if (type === 'Decimal') return `Decimal(${precision}, ${scale})`;
  return type === 'Struct' ? 'Struct with no fields' : unit ? `${type} (${unit})` : type;
}

export interface UnknownExtension {
  readonly name: string;
  /** It is stored as integers or bytes, which may stand for anything. */
  readonly isOpaque: boolean;
}

export function unknownExtensions({ type, extension, children }: ArrowField): UnknownExtension[] {
  const isUnknown = extension && !EXTENSIONS.has(extension.name);
  const own = isUnknown ? [{ name: extension.name, isOpaque: /^Int$|Binary/.test(type) }] : [];
  return [...own, ...children.flatMap(unknownExtensions)];
}

export function checkTypes(file: string | undefined, field: ArrowField, column = field.name): void {
  if (!isRead(field)) throw unreadType(file, column, `the Arrow type ${described(field)}`);
  // The Parquet writer garbles a dictionary of fixed-size values, and takes none of nested ones.
  const isUnfit = field.children.length > 0 || /^(FixedSizeBinary|Interval)$/.test(field.type);
  if (field.dictionaryId !== undefined && isUnfit)
    throw unreadType(file, column, `an Arrow dictionary of ${described(field)}`);
  for (const child of field.children) checkTypes(file, child, column);
}
