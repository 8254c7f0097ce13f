import { FiloError, invalid, messageOf } from '../../common/errors.ts';
import { didYouMean } from '../../common/nearest.ts';
import { traced } from '../../common/spans.ts';
import { sum } from '../../common/sum.ts';
import type { QueryStats } from '../../formats/results/result.ts';
import { sameName } from '../../schema/names.ts';
import { missingColumn } from '../../sql/faults.ts';
import { type Scan, scannedRows } from '../../table/files/scan.ts';
import { overPartials } from '../cache/partials.ts';
import { fanOut } from '../distributed/dispatch.ts';
import type { Plan } from '../plan.ts';
import { scanStatistics } from '../prune/scan-statistics.ts';
import { overEmptyTables } from '../relations-sql.ts';
import { materialize } from './materialize.ts';
import { reportScans } from './report-scans.ts';

/** How DuckDB fails on a cache file that has rotted since its checksums were checked. */
const UNREADABLE =
  /^(?!.*(Conversion|Binder) Error).*(IO Error|TProtocol|ZSTD|Snappy|LZ4|[Pp]arquet|Invalid Error|INTERNAL Error|don't know what type)/s;

/** A smaller footer is parsed in under a millisecond, and those of short-lived batches would only fill memory. */
const KEPT_FOOTER_BYTES = 48 * 1024;

/** DuckDB pushes `a = 5 OR a IS DISTINCT FROM 1` into a scan as if it were `<>`, which loses the NULLs. */
function pushesDownWrongly({ select }: Plan): boolean {
  const has = (type: RegExp): boolean => select.expressions.some((expression) => type.test(expression.type));
  return has(/DISTINCT_FROM$/) && has(/^(CONJUNCTION_OR|OPERATOR_NOT)$/);
}

function withSuggestion(error: unknown, { session, relations, select }: Plan): unknown {
  const name = missingColumn(messageOf(error));
  const columns = relations.flatMap(({ snapshot }) => snapshot.state.definition.columns.map((column) => column.name));
  const names = [...columns, ...select.expressions.flatMap(({ alias }) => alias || [])];
  // A name that exists was used where it is not in view, which DuckDB explains best.
  const meant = name === undefined || names.some((each) => sameName(each, name)) ? '' : didYouMean(name, names);
  if (!meant) return error;
  return invalid(messageOf(session.job.duckdb.explain(error)).replace(/!?(\n\s*Candidate.*)?$/s, () => meant));
}

/** `inputRows` is the most that the tables give. */
type Use<T> = (sql: string, scans: Scan[][], inputRows?: number) => Promise<T>;

/** Undefined if the query must run as it is. That also finds whether a failure here is really its own. */
async function runOverPartials<T>(plan: Plan, key: string, use: Use<T>): Promise<{ result: T } | undefined> {
  const { session } = plan;
  try {
    const merging = await traced('query.fetch', {}, () => overPartials(plan, key));
    if (!merging) return undefined;
    const { sql, scans } = await materialize(merging.plan, merging.standIns, false);
    return { result: await traced('query.run', {}, () => use(sql, scans, merging.rows)) };
  } catch (error) {
    if (error instanceof FiloError || session.signal?.aborted) throw error;
    session.reused = undefined;
    if (UNREADABLE.test(messageOf(error))) session.job.cache.forget(session.job.op);
    return undefined;
  }
}

/** Runs `use` on the plan's SQL, and explains its failure. With a `repeatKey`, it may reuse the work of earlier runs. */
export async function runPlan<T>(plan: Plan, use: Use<T>, repeatKey?: string): Promise<T> {
  const { session, select, relations } = plan;
  session.projection = relations.find(({ cover }) => cover)?.cover?.projection.name;
  await reportScans(plan);
  const { plan: rest, standIns } = await fanOut(plan);
  const reusing =
    repeatKey && standIns.size === 0 && !pushesDownWrongly(plan) && (await runOverPartials(plan, repeatKey, use));
  if (reusing) return reusing.result;
  const { sql, scans } = await traced('query.fetch', {}, () => materialize(rest, standIns, pushesDownWrongly(plan)));
  if (scans.flat().some(({ file, localPath }) => !localPath && file.footer[1] > KEPT_FOOTER_BYTES))
    await session.keepFooters();
  try {
    const isDirect = standIns.size === 0 && !relations.some(({ sample, cover }) => sample ?? cover);
    return await traced('query.run', {}, () => use(sql, scans, isDirect ? sum(scans.flat(), scannedRows) : undefined));
  } catch (error) {
    if (error instanceof FiloError || session.signal?.aborted) throw error;
    await session.recover();
    if (UNREADABLE.test(messageOf(error)) && session.job.cache.forget(session.job.op)) {
      const fetched = await materialize(rest, standIns, true);
      return use(fetched.sql, fetched.scans);
    }
    // A projection's expressions also run on rows that the query's own filter would have kept from them.
    if (plan.uncovered) return runPlan(plan.uncovered, use);
    if (messageOf(error).includes('Binder Error')) {
      // With every column in view, DuckDB's message lists no fewer than the tables have.
      const whole = await session.run(overEmptyTables(select, relations)).then(
        () => error,
        (failure) => failure,
      );
      throw withSuggestion(whole, plan);
    }
    // DuckDB may try a filter on a dead row before it drops the row, and a cast can fail on a value since corrected.
    const sawDeadRows =
      scans.flat().some(({ dead }) => dead) || relations.some(({ snapshot }) => snapshot.state.memtable.length > 0);
    if (!sawDeadRows || !/(Conversion|Invalid Input|Out of Range) Error/.test(messageOf(error))) throw error;
    const fenced = await materialize(rest, standIns, true);
    return use(fenced.sql, fenced.scans);
  }
}

export type PruningStats = Omit<QueryStats, 'elapsedMs' | 'bytesFetched'>;

export function pruningStats({ relations, session: { workers, projection, reused } }: Plan): PruningStats {
  const sample = relations.find((relation) => relation.sample)?.sample?.name;
  const shortcuts = {
    ...(reused && { reused }),
    ...(projection && { projection }),
    ...(sample && { approximate: true, sample }),
  };
  const stats = { workers, partitionsTotal: 0, partitionsRead: 0, chunksetsTotal: 0, chunksetsRead: 0, ...shortcuts };
  for (const { total, read } of relations.map(scanStatistics)) {
    stats.partitionsTotal += total.partitions;
    stats.partitionsRead += read.partitions;
    stats.chunksetsTotal += total.chunksets;
    stats.chunksetsRead += read.chunksets;
  }
  return stats;
}
