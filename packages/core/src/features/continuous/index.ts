// A continuous query aggregates a stream table by windows of time, and keeps the results up to date in a target table.

import type { Value } from '../../formats/results/result.ts';
import { type Outcome, table } from '../../query/outcome.ts';
import { formatDuration } from '../../schema/duration.ts';
import { formatDatasetName, parseDatasetName } from '../../schema/names.ts';
import { exactQuery } from '../../sql/clauses.ts';
import type { OpenAttachment } from '../../table/catalog/attachments.ts';
import { attachmentStatements } from '../attachments.ts';
import type { Feature, Services } from '../feature.ts';
import { ContinuousQueries } from './advance.ts';
import { defineQuery } from './define.ts';
import { streamExpiry } from './expiry.ts';
import { windowResults } from './results.ts';
import { statusOf } from './status.ts';

async function show(queries: readonly OpenAttachment<'query'>[], services: Services): Promise<Outcome> {
  const rows: Value[][] = [];
  for (const found of queries) {
    const { name, target, durationMs, slideMs, sql } = found.attachment;
    const { lagMs, lagEvents, lateEvents, untimedEvents, lastError } = await statusOf(services, found);
    const about = [name, found.log.label, formatDatasetName(target), ...[durationMs, slideMs].map(formatDuration)];
    rows.push([...about, lagMs, lagEvents, lateEvents, untimedEvents, lastError ?? null, sql]);
  }
  const about = { name: 'string', stream: 'string', target: 'string', duration: 'string', slide: 'string' };
  const counts = { lag_ms: 'long', lag_events: 'long', late_events: 'long', untimed_events: 'long' };
  return table({ ...about, ...counts, last_error: 'string', query: 'string' }, rows);
}

export const continuous: Feature = {
  statements: attachmentStatements({
    kind: 'query',
    words: ['CONTINUOUS QUERY', 'CONTINUOUS QUERIES'],
    read(cursor) {
      cursor.expect('INTO');
      const target = cursor.dataset();
      cursor.expect('AS');
      const query = exactQuery(cursor);
      return (services, op, name, defaults) =>
        defineQuery(services, op, name, query, parseDatasetName(target, defaults), defaults);
    },
    created: ({ scheduler }, log) => scheduler.followSoon(log),
    show,
  }),
  start: (services) => ({
    tasks: [new ContinuousQueries(services), streamExpiry(services)],
    calls: { windowResults: (...call) => windowResults(services, ...call) },
  }),
};
