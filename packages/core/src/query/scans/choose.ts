import type { Job } from '../../context.ts';
import { replacesRows } from '../../schema/definition.ts';
import { type Chunkset, coveringRanges, type DataFile, startsIn } from '../../table/files/data-file.ts';
import { RANGES_PER_FILE, type Scan, scannedRows } from '../../table/files/scan.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import { groupBatches } from '../../table/memtable/runs.ts';
import type { Share } from '../distributed/task.ts';
import { matching } from '../prune/partition-search.ts';
import type { Predicate } from '../prune/prune.ts';

function scanOf(file: DataFile, chunksets: readonly Chunkset[]): Scan {
  if (chunksets.length === file.chunksets.length) return { file };
  const scan = { file, ranges: coveringRanges(chunksets, RANGES_PER_FILE) };
  return scannedRows(scan) === file.rows ? { file } : scan;
}

/**
 * The scans that give every live row that may match, or every one in a worker's share. Rows that cannot match may come
 * too, and unless `exact`, so may replaced ones that cannot.
 */
export async function planScans(
  job: Job,
  state: DefinedState,
  predicate: Predicate,
  exact: boolean,
  share?: Share,
): Promise<Scan[]> {
  const { definition, files } = state;
  // A batch shares its keys, but not its other values, with the rows it replaces. So only keys may rule it out here.
  const byKeys = matching(definition, predicate, replacesRows(definition) ? 'key range' : undefined);
  const matters = (batch: DataFile): boolean => exact || byKeys(batch).length > 0;
  const groups = groupBatches(state).filter((group) => group.some(matters));
  const runs = await Promise.all(groups.map((group) => job.tables.memtable.localRun(job.op, definition, group)));

  const matches = matching(definition, predicate);
  const ids = [...files, ...groups.map(([first]) => first)].map((file) => file?.id ?? '');
  const scans = [...files, ...runs].flatMap((file, index) => {
    const ranges = share ? (share[ids[index] as string] ?? []) : 'all';
    const inShare = (chunkset: Chunkset): boolean =>
      ranges === 'all' || ranges.some((range) => startsIn(chunkset, range));
    const chunksets = share ? matches(file).filter(inShare) : matches(file);
    const within = ranges === 'all' ? undefined : { start: ranges[0]?.start ?? 0, end: ranges.at(-1)?.end ?? 0 };
    return chunksets.length > 0 ? [{ scan: scanOf(file, chunksets), within }] : [];
  });
  return Promise.all(
    scans.map(async ({ scan, within }) => ({
      ...scan,
      dead: await job.tables.keys.deadRows(job.op, definition, scan.file, files, runs, within),
    })),
  );
}
