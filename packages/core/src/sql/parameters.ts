// Checks a statement's parameters, and binds each as the narrowest of DuckDB's types that holds it.
import * as duck from '@duckdb/node-api';
import { counted, invalid } from '../common/errors.ts';
import { applyEdits } from './edits.ts';
import type { SqlText } from './text.ts';
import { type Token, tokenize } from './tokens.ts';

export type Parameter = string | number | bigint | boolean | null | Date | readonly Parameter[];

type Bound = [duck.DuckDBValue, duck.DuckDBType];

const WIDENING: readonly duck.DuckDBType[] = [duck.SQLNULL, duck.INTEGER, duck.BIGINT, duck.HUGEINT, duck.DOUBLE];

function bindInteger(value: bigint, what: string): Bound {
  if (BigInt.asIntN(32, value) === value) return [Number(value), duck.INTEGER];
  if (BigInt.asIntN(128, value) !== value) throw invalid(`${what} is too large`);
  return [value, BigInt.asIntN(64, value) === value ? duck.BIGINT : duck.HUGEINT];
}

function bindList(items: readonly Parameter[], what: string): Bound {
  const bound = items.map((item) => bind(item, what));
  const types = bound.map(([, type]) => type).filter((type) => type !== duck.SQLNULL);
  const type = types.toSorted((a, b) => WIDENING.indexOf(b) - WIDENING.indexOf(a))[0] ?? duck.VARCHAR;
  if (types.some((each) => String(each) !== String(type) && !(WIDENING.includes(each) && WIDENING.includes(type))))
    throw invalid(`${what} mixes values of different types`);
  const widened = ([value]: Bound): duck.DuckDBValue => {
    if (value === null) return null;
    if (type === duck.DOUBLE) return Number(value);
    return type === duck.BIGINT || type === duck.HUGEINT ? BigInt(value as number) : value;
  };
  return [duck.listValue(bound.map(widened)), duck.LIST(type)];
}

function bind(value: Parameter, what: string): Bound {
  if (value === null) return [null, duck.SQLNULL];
  if (typeof value === 'string' && !/\p{Cs}/u.test(value)) return [value, duck.VARCHAR];
  if (typeof value === 'boolean') return [value, duck.BOOLEAN];
  if (typeof value === 'bigint') return bindInteger(value, what);
  if (typeof value === 'number')
    return Number.isSafeInteger(value) ? bindInteger(BigInt(value), what) : [value, duck.DOUBLE];
  if (value instanceof Date && !Number.isNaN(value.getTime()))
    return [duck.timestampValue(BigInt(value.getTime()) * 1000n), duck.TIMESTAMP];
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
  connection: duck.DuckDBConnection,
  sql: string,
  parameters: readonly Parameter[],
  stream = false,
): Promise<duck.DuckDBResult> {
  const tokens = parameters.length > 0 && sql.includes('$') ? parametersIn(tokenize(sql)) : [];
  if (tokens.length === 0) return stream ? connection.stream(sql) : connection.run(sql);
  const used = [...new Set(tokens.map(({ text }) => Number(text.slice(1))))].sort((a, b) => a - b);
  const places = new Map(used.map((number, index) => [number, index + 1]));
  const edits = tokens.map((token) => ({ ...token, text: `$${places.get(Number(token.text.slice(1)))}` }));
  const dense = applyEdits(sql, edits);
  const bound = used.map((number) => bind(parameters[number - 1] as Parameter, `parameter $${number}`));
  const [values, types] = [bound.map(([value]) => value), bound.map(([, type]) => type)];
  return stream ? connection.stream(dense, values, types) : connection.run(dense, values, types);
}
