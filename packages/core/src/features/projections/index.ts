// A projection is an aggregate of a table that is kept ahead of time. A query that it can answer exactly reads it instead.

import type { Value } from '../../formats/results/result.ts';
import { table } from '../../query/outcome.ts';
import { exactQuery } from '../../sql/clauses.ts';
import type { OpenAttachment } from '../../table/catalog/attachments.ts';
import { attachmentStatements } from '../attachments.ts';
import type { Feature, Services } from '../feature.ts';
import { STORAGE, storageOf } from '../sidecar-files.ts';
import { SidecarTask } from '../sidecar-task.ts';
import { aggregateFile } from './aggregate.ts';
import { defineProjection } from './define.ts';
import { ProjectionScans } from './match.ts';

const refreshing = ({ env, tables }: Services) => new SidecarTask(env.observer, tables, 'projection', aggregateFile);

function rowOf({ log, head, attachment }: OpenAttachment<'projection'>): Value[] {
  return [attachment.name, log.label, ...storageOf(head.state, attachment), attachment.sql];
}

export const projections: Feature = {
  statements: attachmentStatements({
    kind: 'projection',
    words: ['PROJECTION', 'PROJECTIONS'],
    read(cursor) {
      cursor.expect('AS');
      const query = exactQuery(cursor);
      return (services, op, { name }, defaults) => defineProjection(services, op, name, query, defaults);
    },
    created: (services, log) => services.scheduler.inTurn(log, () => refreshing(services).run(log)),
    show: (found) => table({ name: 'string', base_table: 'string', ...STORAGE, query: 'string' }, found.map(rowOf)),
  }),
  start: (services) => ({
    scans: new ProjectionScans(services.env.settings, services.tables, services.queries.hasWorkers),
    tasks: [refreshing(services)],
  }),
};
