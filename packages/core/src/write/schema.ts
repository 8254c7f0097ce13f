// Changes that touch no file: one log entry each.

import { conflict, present } from '../common/errors.ts';
import type { Context } from '../context.ts';
import { type Alteration, alter } from '../schema/alter.ts';
import { checkAvroFields } from '../schema/avro-schema.ts';
import { define } from '../schema/define.ts';
import { type DatasetName, formatDatasetName } from '../schema/names.ts';
import type { DatasetSpec } from '../schema/spec.ts';
import { requireLake } from '../storage/lake.ts';
import type { AsOf, DatasetLog } from '../table/log/dataset-log.ts';
import { refuseIfStream } from '../table/log/rules.ts';
import { givenSpec } from './options.ts';
import { inherit } from './target.ts';

export async function createDataset(
  context: Context,
  name: DatasetName,
  spec: DatasetSpec,
  ifNotExists: boolean,
): Promise<DatasetLog> {
  const { catalog } = context;
  if (spec.publish) requireLake(context);
  const exists = conflict(`dataset ${formatDatasetName(name)} already exists`);
  const found = await catalog.find(name);
  if (found && !ifNotExists) throw exists;
  if (found) return found.log;
  const inherited = await catalog.inherited(name);
  const definition = inherited ? inherit(inherited, givenSpec(spec)) : define(name.name, spec);
  checkAvroFields(definition);
  const log = await catalog.bind(name, definition.source?.name);
  await log.commit((state) => {
    if (state.definition && !ifNotExists) throw exists;
    return state.definition ? undefined : { kind: 'define', definition };
  });
  return log;
}

export async function alterDataset({ catalog }: Context, name: DatasetName, change: Alteration): Promise<void> {
  const { log } = await catalog.open(name);
  await log.commit((state) => {
    const definition = alter(present(state.definition), change, state.files.length + state.memtable.length > 0);
    checkAvroFields(definition);
    return definition === state.definition ? undefined : { kind: 'define', definition };
  });
}

export async function truncate({ catalog }: Context, name: DatasetName): Promise<number> {
  const { log } = await catalog.open(name);
  return (await log.commit(() => ({ kind: 'truncate' }))).commit;
}

/** Makes an earlier commit's rows and definition current again, as a new commit. */
export async function restore({ catalog }: Context, name: DatasetName, asOf: AsOf): Promise<number> {
  const { log, head } = await catalog.open(name);
  refuseIfStream(log.label, head.state.definition, 'RESTORE');
  const { commit, state: past } = await log.asOf(asOf);
  const restored = await log.commit(({ floor }) => {
    if (commit < floor) throw conflict(`vacuum has just removed commit ${commit} of ${log.label}`);
    return {
      kind: 'restore',
      commit,
      contents: { definition: past.definition, files: past.files, memtable: past.memtable },
    };
  });
  return restored.commit;
}
