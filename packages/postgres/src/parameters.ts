// A parameter travels as text, which loses no digit, and the statement casts it to the type that the client declared.
import { applyEdits, isWord, type Parameter, type SqlText, type Token } from '#core';
import { PgError, STATES } from './errors.ts';
import { type PgType, TYPES } from './types.ts';
import { Fields, utf8 } from './wire.ts';

export interface Argument {
  readonly oid: number;
  readonly bytes: Buffer | null;
  readonly isBinary: boolean;
}

export interface Bound {
  readonly sql: string;
  readonly params: readonly Parameter[];
}

const ALL: readonly PgType[] = Object.values(TYPES);

function binaryItems(bytes: Buffer, element: PgType): (string | null)[] {
  const fields = new Fields(bytes);
  const [dimensions] = [fields.int32(), fields.int32(), fields.int32()];
  if (dimensions > 1) throw new PgError(STATES.unsupported, 'an array parameter may have one dimension');
  const [length = 0] = dimensions === 1 ? [fields.int32(), fields.int32()] : [];
  if (length < 0 || length > bytes.length) throw new RangeError();
  return Array.from({ length }, fields.value).map((item) => item && element.read(item));
}

function textItems(text: string): (string | null)[] {
  if (!/^\{.*\}$/s.test(text)) throw new PgError('22P02', 'an array is written as {a,b}');
  const items = text.slice(1, -1).match(/"(?:[^"\\]|\\.)*"|[^,\s][^,]*/gs) ?? [];
  return items.map((item) =>
    item[0] === '"' ? item.slice(1, -1).replace(/\\(.)/gs, '$1') : /^null$/i.test(item) ? null : item.trim(),
  );
}

/** Postgres's numeric has no fixed size, so the values decide DuckDB's. */
function castFor(type: PgType | undefined, texts: readonly (string | null)[]): string | undefined {
  if (type !== TYPES.numeric) return type?.sql;
  let [whole, scale] = [0, 0];
  for (const text of texts) {
    const [, before = '9'.repeat(39), after = '', exponent = 0] =
      /^[+-]?(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i.exec(text ?? '0') ?? [];
    [whole, scale] = [
      Math.max(whole, before.length + Number(exponent)),
      Math.max(scale, after.length - Number(exponent)),
    ];
  }
  return whole + scale > 38 ? 'DOUBLE' : `DECIMAL(${Math.max(1, whole + scale)}, ${scale})`;
}

function decode({ oid, bytes, isBinary }: Argument, isList: boolean): { value: Parameter; cast?: string } {
  const element = ALL.find(({ arrayOid }) => arrayOid === oid);
  const type = ALL.find((each) => each.oid === oid);
  if (bytes && isBinary && oid !== 0 && !type && !element)
    throw new PgError(STATES.unsupported, `send a parameter of type ${oid} as text`);
  if (!element && !(isList && oid === 0)) {
    const text = bytes && (isBinary && type ? type.read(bytes) : utf8(bytes));
    // pgJDBC declares no type for a date, and adds its own time zone.
    const value = text && oid === 0 ? text.replace(/^(\d{4}-\d\d-\d\d) [+-]\d\d(:\d\d)?$/, '$1') : text;
    return { value, cast: castFor(type, [value]) };
  }
  const value = bytes && (isBinary && element ? binaryItems(bytes, element) : textItems(utf8(bytes)));
  const cast = castFor(element, value ?? []);
  return { value, cast: cast && `${cast}[]` };
}

function decodeChecked({ text }: Token, argument: Argument, isList: boolean): ReturnType<typeof decode> {
  try {
    return decode(argument, isList);
  } catch (error) {
    throw error instanceof RangeError
      ? new PgError(STATES.badBinary, `parameter ${text} is not a valid value of its type`)
      : error;
  }
}

const numberOf = ({ text }: Token): number => Number(text.slice(1));

export const parameterCount = ({ tokens }: SqlText): number =>
  tokens.reduce((most, token) => (token.kind === 'parameter' ? Math.max(most, numberOf(token)) : most), 0);

/** The statement's parameters are numbered on from `before`. */
export function bind({ sql, tokens }: SqlText, given: readonly Argument[], before = 0): Bound {
  if (given.length === 0) return { sql, params: [] };
  const params: Parameter[] = [];
  const texts = new Map<number, string>();
  const add = (value: Parameter, cast?: string): string => {
    const name = `$${before + params.push(value)}`;
    return cast ? `CAST(${name} AS ${cast})` : name;
  };
  const edits = tokens.flatMap((token, index) => {
    const argument = token.kind === 'parameter' ? given[numberOf(token) - 1] : undefined;
    if (!argument) return [];
    const [equals, any, , , close] = tokens.slice(Math.max(0, index - 3), index + 2);
    const isList =
      equals?.text === '=' && !/[<>!]/.test(sql[equals.start - 1] ?? '') && isWord(any, 'ANY') && close?.text === ')';
    const { value, cast } = decodeChecked(token, argument, isList);
    // DuckDB fits lone text to its place, but not a list of it.
    if (isList && !cast && Array.isArray(value)) {
      const text = value.length > 0 ? ` IN (${value.map((item) => add(item))})` : ' IN (SELECT NULL WHERE false)';
      return [{ start: equals.start, end: close.end, text }];
    }
    const text = texts.get(numberOf(token)) ?? add(value, cast);
    texts.set(numberOf(token), text);
    return [{ ...token, text }];
  });
  return { sql: applyEdits(sql, edits), params };
}
