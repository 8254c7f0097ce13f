import { counted, invalid } from '../common/errors.ts';
import type { Job } from '../context.ts';
import type { SourceTable } from '../formats/source/input.ts';
import type { Rejects } from '../formats/source/rejects.ts';
import { typedRows, withInputFaults } from '../formats/values/typed-rows.ts';
import { type Column, columnsOfKeys, type Definition, primaryKey, replacesRows } from '../schema/definition.ts';
import { foldCase } from '../schema/names.ts';
import { type DataFile, sum } from '../table/files/data-file.ts';
import { storeFile, writeSorted } from '../table/files/write-sorted.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import { discardFiles } from './discard.ts';
import type { Progress } from './options.ts';

/** A column that a file lacks is NULL, so a narrow write to a wide dataset need not pay for the rest. */
function columnsToStore(definition: Definition, tables: readonly SourceTable[]): Column[] {
  const given = new Set(tables.flatMap(({ fields }) => fields.map(({ name }) => foldCase(name))));
  const keys = new Set([
    ...columnsOfKeys(definition, primaryKey(definition)).map(({ id }) => id),
    definition.sequenceColumn,
  ]);
  return definition.columns.filter(({ id, name }, index) => index === 0 || keys.has(id) || given.has(foldCase(name)));
}

/**
 * Checks, sorts and stores the rows. The log is asked for only once they have passed.
 * With `unreadable`, the rows that their readers left out, those with bad values are left out too.
 */
export async function storeBatches(
  job: Job,
  definition: Definition,
  tables: readonly SourceTable[],
  unreadable: Rejects | undefined,
  log: () => Promise<DatasetLog>,
  report: (progress: Progress) => void = () => undefined,
) {
  const batches: DataFile[] = [];
  try {
    return await withInputFaults(job, tables, definition.columns, async () => {
      report({ stage: 'checking' });
      const rejects = unreadable?.copy();
      const source = {
        ...(await typedRows(job, tables, columnsToStore(definition, tables), rejects?.add)),
        dedupe: replacesRows(definition),
      };
      report({ stage: 'sorting', rows: source.rows });
      const run = job.runtime.newId();
      for await (const local of source.rows > 0 ? writeSorted(job, definition, source) : []) {
        batches.push(await storeFile(job, (await log()).name, local, run, job.settings.inlineBatchBytes));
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
    await discardFiles(job, batches);
    throw error;
  }
}
