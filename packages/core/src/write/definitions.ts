// Changes that touch no file: one log entry each.

import { conflict, invalid, present } from '../common/errors.ts';
import { type Alteration, alter } from '../schema/alter.ts';
import { checkAvroFields } from '../schema/avro-schema.ts';
import { define } from '../schema/define.ts';
import type { Column } from '../schema/definition.ts';
import { columnsOfKeys, primaryKey } from '../schema/definition.ts';
import { type DatasetName, sameName } from '../schema/names.ts';
import type { DatasetSpec } from '../schema/spec.ts';
import type { CreateTable } from '../sql/statement.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import type { AsOf } from '../table/log/dataset-log.ts';
import { refuseIfStream } from '../table/log/rules.ts';

export async function alterDataset(catalog: Catalog, name: DatasetName, change: Alteration): Promise<void> {
  const { log } = await catalog.open(name);
  await log.commit((state) => {
    const definition = alter(present(state.definition), change, state.files.length + state.memtable.length > 0);
    checkAvroFields(definition);
    return definition === state.definition ? undefined : { kind: 'define', definition };
  });
}

export async function truncate(catalog: Catalog, name: DatasetName): Promise<void> {
  const { log } = await catalog.open(name);
  await log.commit(() => ({ kind: 'truncate' }));
}

/** Makes an earlier commit's rows and definition current again, as a new commit. */
export async function restore(catalog: Catalog, name: DatasetName, asOf: AsOf): Promise<number> {
  const { log, head } = await catalog.open(name);
  refuseIfStream(log.label, head.state.definition, 'RESTORE');
  const { commit, state: past } = await log.asOf(asOf);
  const restored = await log.commit(({ floor }) => {
    if (commit < floor) throw conflict(`vacuum has just removed commit ${commit} of ${log.label}`);
    const contents = { definition: past.definition, files: past.files, memtable: past.memtable };
    return { kind: 'restore', commit, contents };
  });
  return restored.commit;
}

/** A PRIMARY KEY is the row keys, unless other columns place the rows. It is the unique key then. */
export function specOfTable(name: DatasetName, statement: CreateTable): DatasetSpec {
  const { columns = [], primaryKey: keys, options } = statement;
  const spec = { ...options, columns };
  if (!keys) return spec;
  if (options.rowKeys) throw invalid('give PRIMARY KEY or row_keys, not both');
  if (options.uniqueKey) throw invalid('give PRIMARY KEY or unique_key, not both');
  if (options.sortKeys?.length) return { ...spec, uniqueKey: keys };
  const definition = define(name.name, { ...spec, rowKeys: keys });
  const isKey = (column: Column): boolean => keys.some((key) => sameName(key, column.name));
  const hasAll = columnsOfKeys(definition, primaryKey(definition)).every(isKey);
  return hasAll ? { ...spec, rowKeys: keys } : { ...spec, uniqueKey: keys };
}
