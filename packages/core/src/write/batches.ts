import { sum } from '../common/collections.ts';
import type { Environment } from '../common/environment.ts';
import { counted, invalid } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import type { SourceTable } from '../formats/source/input.ts';
import type { Rejects } from '../formats/source/rejects.ts';
import { typedRows, withInputFaults } from '../formats/values/typed-rows.ts';
import { type Column, columnsOfKeys, type Definition, orderKeys, replacesRows } from '../schema/definition.ts';
import { foldCase } from '../schema/names.ts';
import type { Operation } from '../storage/operation.ts';
import type { DataFile } from '../table/files/data-file.ts';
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
      const rejects = unreadable?.copy();
      const typed = await typedRows({ duckdb, op }, tables, columnsToStore(definition, tables), rejects?.add);
      const source = { ...typed, dedupe: replacesRows(definition) };
      report({ stage: 'sorting', rows: source.rows });
      const run = env.runtime.newId();
      for await (const sorted of source.rows > 0 ? writer.sort(op, definition, source) : []) {
        // A smaller batch is likely to be merged by its flush, which indexes the result.
        const local = sorted.content.rows >= limits.adoptRows ? await writer.indexed(op, definition, sorted) : sorted;
        batches.push(await writer.store(op, (await log()).name, local, run, env.settings.inlineBatchBytes));
        report({ stage: 'storing', rows: source.rows, storedRows: sum(batches, (batch) => batch.rows) });
      }
      const storedRows = sum(batches, (batch) => batch.rows);
      if (storedRows !== source.rows && !(source.dedupe && storedRows > 0 && storedRows < source.rows))
        throw invalid(
          `the input holds ${counted(source.rows, 'row')}, but ${storedRows} could be read; nothing was stored`,
        );
      return { batches, rows: source.rows, rejected: rejects?.sorted(tables.map(({ name }) => name)) };
    });
  } catch (error) {
    await writer.discardFiles(batches);
    throw error;
  }
}
