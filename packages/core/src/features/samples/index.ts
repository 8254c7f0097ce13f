// A sample table is a stratified sample of a table. Queries of it, and those that end WITH ERROR, give estimates.

import type { Value } from '../../formats/results/result.ts';
import { table } from '../../query/outcome.ts';
import { formatKey } from '../../schema/key.ts';
import { optionList } from '../../sql/clauses.ts';
import type { OpenAttachment } from '../../table/catalog/attachments.ts';
import { attachmentStatements } from '../attachments.ts';
import type { Feature, Services } from '../feature.ts';
import { STORAGE, storageOf } from '../sidecar-files.ts';
import { SidecarTask } from '../sidecar-task.ts';
import { Approximations } from './approximate.ts';
import { defineSample } from './define.ts';
import { drawFrom } from './draw.ts';
import { SampleReader } from './sample-rows.ts';
import { SampleScans } from './scans.ts';

const refreshing = ({ env, tables }: Services) => new SidecarTask(env.observer, tables, 'sample', drawFrom);

const OPTIONS = { qcs: 'string', fraction: 'double', strata_reservoir_size: 'long' };

function rowOf({ log, head, attachment }: OpenAttachment<'sample'>): Value[] {
  const { name, strata, uses, fraction, reservoir } = attachment;
  const qcs = strata.map((key) => formatKey(key, uses)).join(',');
  return [name, log.label, qcs, fraction, reservoir, ...storageOf(head.state, attachment)];
}

export const samples: Feature = {
  statements: attachmentStatements({
    kind: 'sample',
    words: ['SAMPLE TABLE', 'SAMPLE TABLES'],
    read(cursor) {
      const baseTable = cursor.accept('ON') ? [['baseTable', cursor.dataset()] as const] : [];
      const options = [...baseTable, ...optionList(cursor)];
      return (services, _, { name }, defaults) => defineSample(services, name, options, defaults);
    },
    created: (services, log) => services.scheduler.inTurn(log, () => refreshing(services).run(log)),
    show: (found) => table({ name: 'string', base_table: 'string', ...OPTIONS, ...STORAGE }, found.map(rowOf)),
  }),
  start(services) {
    const reader = new SampleReader(services.tables);
    const approximations = new Approximations(services.queries, reader);
    return {
      scans: new SampleScans(services.catalog, reader),
      tasks: [refreshing(services)],
      calls: { select: (...call) => approximations.answer(...call) },
    };
  },
};
