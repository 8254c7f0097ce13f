import { trace } from '@opentelemetry/api';
import type { Observer } from '../../common/observer.ts';
import type { PruningStats } from '../outcome.ts';
import { matchesAll, type Plan } from '../plan.ts';
import { predicateText } from '../prune/predicate-text.ts';
import { scanStatistics } from '../prune/scan-statistics.ts';

/** Tells what a query pushed down to each dataset, and what that ruled out. A worker leaves it to its coordinator. */
export async function reportScans(observer: Observer, { session, relations }: Plan): Promise<void> {
  for (const relation of relations.filter(({ split }) => !split)) {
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
    const pushedDown = matchesAll(predicate) ? null : await predicateText(session.duckdb, predicate);
    observer.log('info', 'scan', { dataset, commit: snapshot.commit, pushedDown, ...figures });
  }
}

export function pruningStats({ relations, session }: Plan): PruningStats {
  const stats = { ...session.stats, partitionsTotal: 0, partitionsRead: 0, chunksetsTotal: 0, chunksetsRead: 0 };
  // Where two replacements are of one kind, the first is named.
  for (const { replacement } of relations.toReversed()) Object.assign(stats, replacement?.stats);
  for (const { total, read } of relations.map(scanStatistics)) {
    stats.partitionsTotal += total.partitions;
    stats.partitionsRead += read.partitions;
    stats.chunksetsTotal += total.chunksets;
    stats.chunksetsRead += read.chunksets;
  }
  return stats;
}
