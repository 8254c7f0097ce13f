export type ColumnType =
  'int' | 'long' | 'double' | 'string' | 'bool' | 'timestamp' | 'date' | `decimal(${number},${number})`;

export type TypeKind = Exclude<ColumnType, `decimal${string}`> | 'decimal';

const SPELLINGS: ReadonlyArray<readonly [RegExp, ColumnType]> = [
  [/^(int|integer|smallint)$/, 'int'],
  [/^(long|bigint)$/, 'long'],
  [/^(double|doubleprecision|float|real)$/, 'double'],
  [/^(string|text|(var)?char(\(\d+\))?)$/, 'string'],
  [/^bool(ean)?$/, 'bool'],
  [/^timestamp(tz|with(out)?timezone)?$/, 'timestamp'],
  [/^date$/, 'date'],
  [/^(decimal|numeric)$/, 'decimal(18,3)'],
];

export const TYPE_NAMES = 'int, long, double, string, bool, timestamp, date and decimal(p,s) with s <= p <= 38';

export function parseType(spelling: string): ColumnType | undefined {
  const text = spelling.toLowerCase().replace(/\s+/g, '');
  const decimal = /^(?:decimal|numeric)\((\d+)(?:,(\d+))?\)$/.exec(text);
  if (!decimal) return SPELLINGS.find(([pattern]) => pattern.test(text))?.[1];
  const [precision, scale] = [Number(decimal[1]), Number(decimal[2] ?? 0)];
  return precision >= 1 && precision <= 38 && scale <= precision ? `decimal(${precision},${scale})` : undefined;
}

export function kindOf(type: ColumnType): TypeKind {
  return type.startsWith('decimal') ? 'decimal' : (type as TypeKind);
}

export function decimalParts(type: string): { precision: number; scale: number } {
  const [, precision, scale] = /\((\d+),\s*(\d+)\)/.exec(type) ?? [];
  return { precision: Number(precision), scale: Number(scale) };
}

// A timestamp is DuckDB's TIMESTAMP, read as UTC: its TIMESTAMPTZ functions go through ICU and are far slower.
const SQL_TYPES = {
  int: 'INTEGER',
  long: 'BIGINT',
  double: 'DOUBLE',
  string: 'VARCHAR',
  bool: 'BOOLEAN',
  timestamp: 'TIMESTAMP',
  date: 'DATE',
} as const;

export function sqlType(type: ColumnType): string {
  const kind = kindOf(type);
  return kind === 'decimal' ? type.toUpperCase() : SQL_TYPES[kind];
}

/** The column type that holds a DuckDB type's values, where one does. */
export function typeForSql(duckType: string): ColumnType | undefined {
  if (/^(U?TINYINT|U?SMALLINT|INTEGER|"?NULL"?)$/.test(duckType)) return 'int';
  if (/^(UINTEGER|U?BIGINT|U?HUGEINT)$/.test(duckType)) return 'long';
  if (/^TIMESTAMP(_S|_MS|_NS| WITH TIME ZONE)?$/.test(duckType)) return 'timestamp';
  return /^(DECIMAL\(\d+,\d+\)|DOUBLE|FLOAT|BOOLEAN|DATE|VARCHAR)$/.test(duckType) ? parseType(duckType) : undefined;
}
