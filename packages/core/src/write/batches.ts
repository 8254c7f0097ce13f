import { sum } from '../common/collections.ts';
import type { Environment } from '../common/environment.ts';
import { counted, invalid } from '../common/errors.ts';
import type { Workspace } from '../duckdb/workspace.ts';
import type { SourceTable } from '../formats/source/input.ts';
import type { Rejects } from '../formats/source/rejects.ts';
import { plainValues } from '../formats/values/plain-values.ts';
import { typedRows, withInputFaults } from '../formats/values/typed-rows.ts';
import { type Column, columnsOfKeys, type Definition, orderKeys, replacesRows } from '../schema/definition.ts';
import { foldCase } from '../schema/names.ts';
import type { Operation } from '../storage/operation.ts';
import type { DataFile } from '../table/files/data-file.ts';
import { writeSmallFile } from '../table/files/small-file.ts';
import type { LocalFile } from '../table/files/sort.ts';
import type { FileWriter } from '../table/files/writer.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { Tables } from '../table/tables.ts';
import type { Progress } from './options.ts';

/** A column that a file lacks is NULL, so a narrow write to a wide dataset need not pay for the rest. */
function columnsToStore(definition: Definition, tables: readonly SourceTable[]): Column[] {
  const given = new Set(tables.flatMap(({ fields }) => fields.map(({ name }) => foldCase(name))));
  const keyIds = columnsOfKeys(definition, orderKeys(definition)).map(({ id }) => id);
  const keys = new Set([...keyIds, definition.sequenceColumn]);
  return definition.columns.filter(({ id, name }, index) => index === 0 || keys.has(id) || given.has(foldCase(name)));
}

interface Sorted {
  /** Before any replace another. */
  readonly rows: number;
  readonly files: Iterable<LocalFile> | AsyncIterable<LocalFile>;
}

async function smallBatch(
  { settings }: Environment,
  op: Operation,
  definition: Definition,
  [table, other]: readonly SourceTable[],
  columns: readonly Column[],
): Promise<Sorted | undefined> {
  const { rows = 0, bytes = 0 } = table ?? {};
  const values =
    table && !other && rows <= settings.fileRows && bytes <= settings.fileBytes && plainValues(table, columns);
  const file = values && (await writeSmallFile(op, definition, values, settings.inlineBatchBytes));
  return file ? { rows, files: [file] } : undefined;
}

async function sortedBatches(
  writer: FileWriter,
  space: Workspace,
  definition: Definition,
  tables: readonly SourceTable[],
  columns: readonly Column[],
  rejects: Rejects | undefined,
): Promise<Sorted> {
  const source = { ...(await typedRows(space, tables, columns, rejects?.add)), dedupe: replacesRows(definition) };
  return { rows: source.rows, files: source.rows > 0 ? writer.sort(space.op, definition, source, 'batch') : [] };
}

/**
 * Checks, sorts and stores the rows. The log is asked for only once they have passed.
 * With `unreadable`, the rows that their readers left out, those with bad values are left out too.
 */
export async function storeBatches(
  env: Environment,
  { writer, duckdb }: Tables,
  op: Operation,
  definition: Definition,
  tables: readonly SourceTable[],
  unreadable: Rejects | undefined,
  log: () => Promise<DatasetLog>,
  report: (progress: Progress) => void = () => undefined,
) {
  const batches: DataFile[] = [];
  try {
    return await withInputFaults({ duckdb, op }, tables, definition.columns, async () => {
      report({ stage: 'checking' });
      const [rejects, columns] = [unreadable?.copy(), columnsToStore(definition, tables)];
      const { files, rows } =
        (await smallBatch(env, op, definition, tables, columns)) ??
        (await sortedBatches(writer, { duckdb, op }, definition, tables, columns, rejects));
      report({ stage: 'sorting', rows });
      const run = env.runtime.newId();
      for await (const local of files) {
        batches.push(await writer.store(op, (await log()).name, local, run, env.settings.inlineBatchBytes));
        report({ stage: 'storing', rows, storedRows: sum(batches, (batch) => batch.rows) });
      }
      const storedRows = sum(batches, (batch) => batch.rows);
      if (storedRows !== rows && !(replacesRows(definition) && storedRows > 0 && storedRows < rows))
        throw invalid(`the input holds ${counted(rows, 'row')}, but ${storedRows} could be read; nothing was stored`);
      return { batches, rows, rejected: rejects?.sorted(tables.map(({ name }) => name)) };
    });
  } catch (error) {
    await writer.discardFiles(batches);
    throw error;
  }
}
