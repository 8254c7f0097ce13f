// Sends a result to standard output or a file, as a table or in one of the engine's formats.
import { realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { encodeResult, notFound, type OutputFormat, type ResultStream, rowsOf, tooLarge, type Value } from '#core';
import { count } from '#explore';
import { printable } from './terminal.ts';

/** Aligning a table means holding all of it. */
const TABLE_CELLS = 2_000_000;

export type PrintFormat = OutputFormat | 'table';

export type Parts = AsyncIterable<string | Uint8Array>;

export type Emit = (parts: Parts) => Promise<void>;

export interface TableLimits {
  /** The width of a line. */
  room?: number;
  /** Any more are not read. */
  rows?: number;
  /** Hears how many are shown. */
  onRows?(count: number): void;
}

export async function* encode(result: ResultStream, format: PrintFormat, limits: TableLimits = {}): Parts {
  if (format !== 'table') return yield* encodeResult(result, format);
  const { columns } = result;
  const most = limits.rows ?? Number.POSITIVE_INFINITY;
  const rows: Value[][] = [];
  for await (const batch of result) {
    rows.push(...rowsOf(batch, columns.length));
    if (rows.length > most) break;
    if (rows.length * columns.length > TABLE_CELLS)
      throw tooLarge(`a table shows at most ${count(TABLE_CELLS)} values; add a LIMIT, or use --format csv`);
  }
  if (columns.length === 0) return;
  limits.onRows?.(Math.min(rows.length, most));
  // A plan is text, and its indentation is its structure.
  const isPlan =
    columns.length === 1 && columns[0]?.name === 'plan' && /^(scan |no dataset)/.test(String(rows[0]?.[0]));
  yield isPlan
    ? rows.map(([line]) => `${printable(String(line))}\n`).join('')
    : (await import('./table.ts')).formatTable(columns, rows.slice(0, most), limits.room);
  if (rows.length > most) yield `… the first ${count(most)} rows; for all, use "filo sql --output".\n`;
}

export const recordsText = async (records: readonly Record<string, Value>[]): Promise<string> =>
  (await import('./table.ts')).formatRecords(records);

/** Stops early, and without an error, if the reader leaves. */
export async function print(parts: Parts): Promise<void> {
  for await (const part of parts) if (await new Promise((resolve) => process.stdout.write(part, resolve))) return;
}

async function fill(path: string, mode: number | undefined, work: (emit: Emit) => Promise<void>): Promise<void> {
  const file = await open(path, 'w', mode);
  try {
    await work((parts) => writeFile(file, parts));
  } finally {
    await file.close();
  }
}

/** A file appears whole or not at all. A device or pipe is written as it is. */
export async function save(path: string, work: (emit: Emit) => Promise<void>): Promise<void> {
  if (!statSync(dirname(path), { throwIfNoEntry: false })) throw notFound(`there is no folder ${dirname(path)}`);
  const existing = statSync(path, { throwIfNoEntry: false });
  if (existing && !existing.isFile()) return fill(path, undefined, work);
  const target = existing ? realpathSync(path) : path;
  const partial = `${target}.${process.pid}.partial`;
  try {
    await fill(partial, existing?.mode, work);
    renameSync(partial, target);
  } finally {
    rmSync(partial, { force: true });
  }
}
