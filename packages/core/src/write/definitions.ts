// Changes that touch no file: one log entry each.

import { conflict, invalid, present, shown } from '../common/errors.ts';
import { type Alteration, alter } from '../schema/alter.ts';
import { checkAvroFields } from '../schema/avro-schema.ts';
import { define } from '../schema/define.ts';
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

/** PRIMARY KEY promises one row for each of its values, which a partition or segment key of other columns would break. */
export function specOfTable(name: DatasetName, statement: CreateTable): DatasetSpec {
  const { columns = [], primaryKey: rowKeys, options } = statement;
  if (!rowKeys) return { ...options, columns };
  if (options.rowKeys) throw invalid('give PRIMARY KEY or row_keys, not both');
  const spec = { ...options, columns, rowKeys };
  const definition = define(name.name, spec);
  const outside = columnsOfKeys(definition, primaryKey(definition)).filter(
    (column) => !rowKeys.some((key) => sameName(key, column.name)),
  );
  if (outside.length === 0) return spec;
  throw invalid(
    `PRIMARY KEY must include ${outside.map((column) => shown(column.name)).join(', ')}, which the partition or segment key uses`,
  );
}
