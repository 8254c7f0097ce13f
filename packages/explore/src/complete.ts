// Completion for the shell and the console. SQL that is half typed does not parse, so it goes by patterns.
import { type DatasetInfo, versionedName } from '#core/browser';
import { sqlName, sqlTable } from './names.ts';

export interface Suggestion {
  /** As it is to be written. */
  readonly text: string;
  readonly kind: 'table' | 'column' | 'keyword';
  readonly detail?: string;
}

const KEYWORDS =
  `SELECT,FROM,WHERE,GROUP BY,ORDER BY,HAVING,LIMIT,JOIN,DISTINCT,BETWEEN,WITH ERROR,CONFIDENCE,EXPLAIN,DESCRIBE,\
SHOW,TABLES,CREATE,TABLE,OPTIONS,INSERT INTO,VALUES,UPDATE,DELETE FROM,ALTER TABLE,DROP,TRUNCATE,FLUSH,COMPACT,VACUUM,\
RESTORE,CONTINUOUS,SAMPLE,PROJECTION,TIMESTAMP,INTERVAL`.split(',');

const NAME = '(?:"[^"]*"|[\\p{L}\\d_]+)';
/** What is being typed: perhaps a qualifier and its dot, and then the start of a name. */
const TYPED = new RegExp(`(?:(${NAME})\\.)?([\\p{L}\\d_]*)$`, 'u');
const TYPED_IN_QUOTES = new RegExp(`(?:(${NAME})\\.)?("[^"]*)$`, 'u');
const BEFORE_TABLE = /\b(from|join|into|update|table|describe|truncate|overwrite)\s+$/i;
const CLOSED = /'[^']*'|"[^"]*"|--.*\n|\/\*[\s\S]*?\*\//g;

const bare = (name: string): string => name.replaceAll('"', '').toLowerCase();

function columnsOf(datasets: readonly DatasetInfo[]): Suggestion[] {
  const types = new Map(datasets.flatMap(({ columns }) => columns.map(({ name, type }) => [name, type] as const)));
  return [...types].map(([name, detail]) => ({ text: sqlName(name), kind: 'column', detail }));
}

/**
 * What may stand at `at` in the SQL, in the place of the text from `from`. Columns are those of the tables that the
 * statement names or, while it names none, of all.
 */
export function complete(
  sql: string,
  at: number,
  datasets: readonly DatasetInfo[],
  database?: string,
): { from: number; suggestions: Suggestion[] } {
  const masked = sql.replace(CLOSED, (text) =>
    text.startsWith('"') ? text.replaceAll(';', ' ') : ' '.repeat(text.length),
  );
  const start = masked.lastIndexOf(';', at - 1) + 1;
  const before = sql.slice(start, at);
  const open = /['"]|--|\/\*/.exec(before.replace(CLOSED, ''))?.[0];
  if (open && open !== '"') return { from: at, suggestions: [] };
  const [whole = '', qualifier, typed = ''] = (open ? TYPED_IN_QUOTES : TYPED).exec(before.slice(-400)) ?? [];
  const matching = (text: string, suggestions: Suggestion[]) => ({
    from: at - text.length,
    suggestions: suggestions.filter((each) =>
      [each.text, each.text.replace(/^[^."]*\./, '')].some((name) => bare(name).startsWith(bare(text))),
    ),
  });
  const tables = datasets.map((info): Suggestion => ({ text: sqlTable(info, database), kind: 'table' }));
  if (BEFORE_TABLE.test(before.slice(0, before.length - whole.length).slice(-400))) return matching(whole, tables);

  const words = (masked.slice(start).split(';')[0]?.match(new RegExp(NAME, 'gu')) ?? []).map(bare);
  const namedBy = (names: readonly (string | undefined)[]) =>
    datasets.filter((info) => names.includes(bare(versionedName(info))));
  const named = namedBy(words);
  if (qualifier) {
    // An alias follows its table.
    const aliased = words.filter((word) => word !== 'as').filter((_, index, all) => all[index + 1] === bare(qualifier));
    const own = namedBy([bare(qualifier), ...aliased]);
    return matching(typed, columnsOf(own.length > 0 ? own : named));
  }
  const inCase = (word: string): string => (/[a-z]/.test(typed) ? word.toLowerCase() : word);
  const keywords = open || !typed ? [] : KEYWORDS.map((word): Suggestion => ({ text: inCase(word), kind: 'keyword' }));
  const startsStatement = masked.slice(start, at - typed.length).trim() === '';
  return matching(typed, startsStatement ? keywords : [...columnsOf(named.length > 0 ? named : datasets), ...keywords]);
}
