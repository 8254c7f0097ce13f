// Reads and writes keys as text: a column's name, or a computed column such as `:hash id 8`.
import { invalid, present, shown } from '../common/errors.ts';
import { type Column, findColumn, type Key, namedColumn } from './definition.ts';
import { DURATION_HINT, formatDuration, parseDurationMs } from './duration.ts';
import { sameName } from './names.ts';
import { formatScalar, parseScalar, type Scalar } from './scalar.ts';
import type { ColumnType } from './types.ts';

const FUNCTIONS = {
  string: { usage: ':string text', types: undefined },
  getOrElse: { usage: ':getOrElse column default', types: undefined },
  round: { usage: ':round column step', types: ['int', 'long', 'double', 'timestamp'] },
  stringPrefix: { usage: ':stringPrefix column length', types: ['string'] },
  hash: { usage: ':hash column buckets', types: undefined },
  timeslice: { usage: ':timeslice column duration', types: ['long', 'timestamp'] },
  monthOfYear: { usage: ':monthOfYear column', types: ['long', 'timestamp'] },
} satisfies Record<string, { usage: string; types: ColumnType[] | undefined }>;

type FunctionName = keyof typeof FUNCTIONS;

export const unquoted = (word: string): string =>
  /^".*"$/s.test(word) ? word.slice(1, -1).replaceAll('""', '"') : word;
const quoted = (word: string): string => (/^[^\s",:][^\s",]*$/.test(word) ? word : `"${word.replaceAll('"', '""')}"`);

/** Splits `a,:hash b 8` at its commas. Double quotes protect a name or default that holds one. */
export function splitKeyList(text: string): string[] {
  return (text.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((key) => key.trim()).filter(Boolean);
}

function positive(type: ColumnType, text: string, what: string): Scalar {
  const value = parseScalar(type, text);
  if (value === undefined || !(Number(value) > 0 && Number.isFinite(Number(value)))) {
    throw invalid(`${what} must be a ${type === 'double' ? '' : 'whole '}number above zero, not ${shown(text)}`);
  }
  return value;
}

function computedKey(fn: Exclude<FunctionName, 'string'>, { id, type }: Column, argument: string): Key {
  switch (fn) {
    case 'monthOfYear':
      return { fn, column: id };
    case 'getOrElse': {
      const fallback = parseScalar(type, argument);
      if (fallback === undefined) throw invalid(`the default ${shown(argument)} is not a valid ${type}`, 'bad_value');
      return { fn, column: id, fallback };
    }
    case 'round': {
      const step = positive(type === 'double' ? type : 'long', argument, 'the step');
      if (type === 'timestamp' && !parseDurationMs(`${step}ms`)) throw invalid('the step must be under 1,000 years');
      return { fn, column: id, step };
    }
    case 'timeslice': {
      const step = parseDurationMs(argument);
      if (!step) throw invalid(`the duration must be above zero: ${DURATION_HINT}`);
      return { fn, column: id, step };
    }
    case 'stringPrefix':
    case 'hash':
      return { fn, column: id, size: Number(positive('int', argument, fn === 'hash' ? 'the buckets' : 'the length')) };
  }
}

export function parseKey(text: string, columns: readonly Column[]): Key {
  const exact = findColumn(columns, text);
  if (exact || !text.trim().startsWith(':'))
    return { fn: 'column', column: (exact ?? namedColumn(columns, unquoted(text.trim()))).id };
  const [word = '', ...args] = (text.match(/(?:"[^"]*")+|\S+/g) ?? []).map(unquoted);
  const fn = (Object.keys(FUNCTIONS) as FunctionName[]).find((name) => sameName(`:${name}`, word));
  if (!fn) throw invalid(`there is no function ${word}; use :${Object.keys(FUNCTIONS).join(', :')}`);
  const { usage, types } = FUNCTIONS[fn];
  if (args.length !== usage.split(' ').length - 1) throw invalid(`wrong number of arguments; write ${usage}`);
  const [first = '', second = ''] = args;
  if (fn === 'string') return { fn, text: first };
  const column = namedColumn(columns, first);
  if (types && !(types as ColumnType[]).includes(column.type)) {
    throw invalid(`:${fn} takes ${types.join(' or ')}, and ${shown(column.name)} is ${column.type}`);
  }
  return computedKey(fn, column, second);
}

/** The text that `parseKey` reads back as this key. */
export function formatKey(key: Key, columns: readonly Column[]): string {
  if (key.fn === 'string') return `:string ${quoted(key.text)}`;
  const { name, type } = present(columns.find((column) => column.id === key.column));
  const call = `:${key.fn} ${quoted(name)}`;
  switch (key.fn) {
    case 'column':
      return name;
    case 'monthOfYear':
      return call;
    case 'getOrElse':
      return `${call} ${quoted(formatScalar(type, key.fallback))}`;
    case 'round':
      return `${call} ${key.step}`;
    case 'timeslice':
      return `${call} ${formatDuration(Number(key.step))}`;
    case 'stringPrefix':
    case 'hash':
      return `${call} ${key.size}`;
  }
}
