import { trace } from '@opentelemetry/api';
import type { Plan } from '../plan.ts';
import { matchesAll } from '../prune/prune.ts';
import { scanStatistics } from '../prune/scan-statistics.ts';
import { predicateText } from './explain.ts';

/** Tells what a query pushed down to each dataset, and what that ruled out. A worker leaves it to its coordinator. */
export async function reportScans({ session: { job }, relations }: Plan): Promise<void> {
  const { observer } = job;
  for (const relation of relations.filter(({ share }) => !share)) {
    const { label: dataset, predicate, snapshot } = relation;
    const { total, read } = scanStatistics(relation);
    const figures = {
      partitionsRead: read.partitions,
      partitionsTotal: total.partitions,
      chunksetsRead: read.chunksets,
      chunksetsTotal: total.chunksets,
    };
    for (const unit of ['partitions', 'chunksets'] as const) {
      observer.record(`${unit}_read`, read[unit], { dataset });
      observer.record(`${unit}_pruned`, total[unit] - read[unit], { dataset });
    }
    trace.getActiveSpan()?.addEvent('scan', { dataset, ...figures });
    if (!observer.logs('info')) continue;
    const pushedDown = matchesAll(predicate) ? null : await predicateText(job.duckdb, predicate);
    observer.log('info', 'scan', { dataset, commit: snapshot.commit, pushedDown, ...figures });
  }
}
