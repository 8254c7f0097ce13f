// Reads SnappyData's WINDOW (DURATION …, SLIDE …) clauses, and takes them out so that DuckDB can parse the rest.

import { invalid, shown } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import type { Windowing } from '../../schema/attachment.ts';
import { Cursor } from '../../sql/cursor.ts';
import { applyEdits } from '../../sql/edits.ts';
import { Select } from '../../sql/select.ts';
import type { SqlText } from '../../sql/text.ts';
import { isWord } from '../../sql/tokens.ts';
import type { TableRef } from '../../sql/tree.ts';

/** A continuous query's SELECT, less its WINDOW clauses. */
export interface WindowedSelect extends Windowing {
  readonly select: Select;
  /** The tables that had one. */
  readonly tables: readonly TableRef[];
}

const UNITS = new Map([
  ['millisecond', 1],
  ['second', 1000],
  ['minute', 60_000],
  ['hour', 3_600_000],
]);

const LONGEST_MS = 366 * 24 * 3_600_000;

function length(cursor: Cursor): [string, number] {
  const part = cursor.take('DURATION or SLIDE', 'word').toUpperCase();
  if (part !== 'DURATION' && part !== 'SLIDE') throw invalid(`a window has no ${part}; it has DURATION and SLIDE`);
  const count = Number(cursor.take(`a whole number above zero after ${part}`, 'number'));
  const unit = cursor.take('a unit of time', 'word');
  const unitMs = UNITS.get(unit.toLowerCase().replace(/s$/, ''));
  if (!unitMs)
    throw invalid(`a window cannot be measured in ${shown(unit)}; use MILLISECONDS, SECONDS, MINUTES or HOURS`);
  if (!Number.isInteger(count) || count < 1 || count * unitMs > LONGEST_MS)
    throw invalid(`${part} must be a whole number above zero, and at most a year`);
  return [part, count * unitMs];
}

function readWindowing(text: string): Windowing {
  const cursor = new Cursor(text);
  const parts = cursor.bracketed(() => length(cursor));
  const { DURATION: durationMs, SLIDE: slideMs = durationMs } = Object.fromEntries(parts);
  if (!durationMs || !slideMs || new Map(parts).size < parts.length)
    throw invalid('a window has one DURATION, and may have one SLIDE');
  if (slideMs > durationMs)
    throw invalid('a SLIDE longer than the DURATION is not supported: it would skip events', 'unsupported');
  if (durationMs / slideMs > limits.windowsPerEvent)
    throw invalid(`the DURATION may be at most ${limits.windowsPerEvent} times the SLIDE`);
  return { durationMs, slideMs };
}

/** The table whose name, or alias, ends before the token at this index. */
function tableBefore(select: Select, index: number): TableRef {
  const total = select.tokens.length;
  const found = select.scopes.datasets.find((table) => {
    const after = index - (total - select.tokensAt(table, Infinity).length) - (table.schema_name ? 3 : 1);
    return after === 0 || (Boolean(table.alias) && after > 0 && after <= 2);
  });
  if (!found || found.at_clause) throw invalid('WINDOW (…) must follow the name of a stream table');
  return found;
}

export async function parseWindowed(duckdb: DuckDB, { sql, tokens }: SqlText): Promise<WindowedSelect> {
  // SQL's own WINDOW clause has a name before its bracket.
  const clauses = tokens.flatMap((token, first) => {
    const bracket = tokens[first + 1];
    if (!isWord(token, 'WINDOW') || bracket?.text !== '(') return [];
    const last = tokens.findIndex(({ text }, index) => index > first && text === ')');
    const end = tokens[last]?.end;
    return end === undefined ? [] : [{ first, size: last + 1 - first, start: token.start, open: bracket.start, end }];
  });
  const [windowing, ...others] = clauses.map(({ open, end }) => readWindowing(sql.slice(open, end)));
  if (!windowing) throw invalid('a continuous query needs a window, as in FROM stream WINDOW (DURATION 1 SECONDS)');
  if (others.some(({ durationMs, slideMs }) => durationMs !== windowing.durationMs || slideMs !== windowing.slideMs))
    throw invalid('windows of different lengths in one continuous query are not supported', 'unsupported');
  const blanks = clauses.map(({ start, end }) => ({ start, end, text: ' ' }));
  const select = await Select.parse(duckdb, applyEdits(sql, blanks));
  let removed = 0;
  const tables = clauses.map(({ first, size }) => {
    removed += size;
    return tableBefore(select, first + size - removed);
  });
  return { ...windowing, select, tables };
}
