import {
  BIGINT,
  BOOLEAN,
  DOUBLE,
  type DuckDBConnection,
  type DuckDBResult,
  type DuckDBType,
  type DuckDBValue,
  HUGEINT,
  INTEGER,
  LIST,
  listValue,
  SQLNULL,
  TIMESTAMP,
  timestampValue,
  VARCHAR,
} from '@duckdb/node-api';
import { counted, invalid } from '../common/errors.ts';
import { applyEdits } from './edits.ts';
import type { SqlText } from './text.ts';
import { type Token, tokenize } from './tokens.ts';

export type Parameter = string | number | bigint | boolean | null | Date | readonly Parameter[];

const WIDENING = [SQLNULL, INTEGER, BIGINT, HUGEINT, DOUBLE] as readonly DuckDBType[];

function bindInteger(value: bigint, what: string): [DuckDBValue, DuckDBType] {
  if (BigInt.asIntN(32, value) === value) return [Number(value), INTEGER];
  if (BigInt.asIntN(128, value) !== value) throw invalid(`${what} is too large`);
  return [value, BigInt.asIntN(64, value) === value ? BIGINT : HUGEINT];
}

function bindList(items: readonly Parameter[], what: string): [DuckDBValue, DuckDBType] {
  const bound = items.map((item) => bind(item, what));
  const types = bound.map(([, type]) => type).filter((type) => type !== SQLNULL);
  const type = types.toSorted((a, b) => WIDENING.indexOf(b) - WIDENING.indexOf(a))[0] ?? VARCHAR;
  if (types.some((each) => String(each) !== String(type) && !(WIDENING.includes(each) && WIDENING.includes(type)))) {
    throw invalid(`${what} mixes values of different types`);
  }
  const convert = (value: DuckDBValue): DuckDBValue =>
    value === null
      ? null
      : type === DOUBLE
        ? Number(value)
        : type === BIGINT || type === HUGEINT
          ? BigInt(value as number)
          : value;
  return [listValue(bound.map(([value]) => convert(value))), LIST(type)];
}

function bind(value: Parameter, what: string): [DuckDBValue, DuckDBType] {
  if (value === null) return [null, SQLNULL];
  if (typeof value === 'string' && !/\p{Cs}/u.test(value)) return [value, VARCHAR];
  if (typeof value === 'boolean') return [value, BOOLEAN];
  if (typeof value === 'bigint') return bindInteger(value, what);
  if (typeof value === 'number')
    return Number.isSafeInteger(value) ? bindInteger(BigInt(value), what) : [value, DOUBLE];
  if (value instanceof Date && !Number.isNaN(value.getTime()))
    return [timestampValue(BigInt(value.getTime()) * 1000n), TIMESTAMP];
  if (Array.isArray(value)) return bindList(value, what);
  throw invalid(`${what} must be a string, number, bigint, boolean, Date, null or an array of those`);
}

export function checkParameters(script: readonly SqlText[], parameters: readonly Parameter[]): void {
  if (!Array.isArray(parameters)) throw invalid('params must be an array');
  const numbers = script.flatMap(({ tokens }) => parametersIn(tokens).map(({ text }) => Number(text.slice(1))));
  const highest = numbers.reduce((a, b) => Math.max(a, b), 0);
  if (highest === 0 && parameters.length > 0 && script.some(({ sql }) => /\$[a-z_]/i.test(sql)))
    throw invalid('parameters are numbered, as $1; they have no names');
  if (numbers.includes(0)) throw invalid('parameters are numbered from $1');
  if (highest !== parameters.length)
    throw invalid(`the statement takes ${counted(highest, 'parameter')}, not ${parameters.length}`);
}

const parametersIn = (tokens: readonly Token[]): Token[] => tokens.filter(({ kind }) => kind === 'parameter');

/** Runs SQL that may use only some of the parameters. DuckDB needs those numbered without gaps. */
export function runWith(
  connection: DuckDBConnection,
  sql: string,
  parameters: readonly Parameter[],
  stream = false,
): Promise<DuckDBResult> {
  const tokens = parameters.length > 0 && sql.includes('$') ? parametersIn(tokenize(sql)) : [];
  if (tokens.length === 0) return stream ? connection.stream(sql) : connection.run(sql);
  const used = [...new Set(tokens.map(({ text }) => Number(text.slice(1))))].sort((a, b) => a - b);
  const places = new Map(used.map((number, index) => [number, index + 1]));
  const dense = applyEdits(
    sql,
    tokens.map((token) => ({ ...token, text: `$${places.get(Number(token.text.slice(1)))}` })),
  );
  const bound = used.map((number) => bind(parameters[number - 1] as Parameter, `parameter $${number}`));
  const [values, types] = [bound.map(([value]) => value), bound.map(([, type]) => type)];
  return stream ? connection.stream(dense, values, types) : connection.run(dense, values, types);
}
