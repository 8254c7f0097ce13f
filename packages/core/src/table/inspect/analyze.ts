// Measures how a dataset's rows lie in partitions and chunksets, from its partition index and deletion vectors.

import { sum } from '../../common/collections.ts';
import { type Definition, keyType } from '../../schema/definition.ts';
import { formatScalar } from '../../schema/scalar.ts';
import type { Operation } from '../../storage/operation.ts';
import { liveRows, partitionId } from '../files/data-file.ts';
import type { OpenDataset } from '../log/dataset-log.ts';
import type { Tables } from '../tables.ts';
import { advise } from './advice.ts';
import type { Analysis, Histogram } from './analysis.ts';

const LARGEST_PARTITIONS = 5;

/** Buckets double in width, or grow faster where that would make more than a dozen. */
function histogram(values: readonly number[]): Histogram {
  const sorted = values.toSorted((a, b) => a - b);
  const [min = 0, median = 0, max = 0] = [sorted[0], sorted[sorted.length >> 1], sorted.at(-1)];
  const growth = max / Math.max(min, 1) > 2 ** 12 ? 4 : 2;
  const buckets: Histogram['buckets'] = [];
  for (let from = 0; from <= max && sorted.length > 0; from = Math.max(1, from * growth)) {
    const to = Math.max(from, from * growth - 1);
    if (to >= min) buckets.push({ from, to, count: sorted.filter((value) => value >= from && value <= to).length });
  }
  return { min, median, max, buckets };
}

function keyText(definition: Definition, id: string): (string | null)[] {
  const values: (string | number | null)[] = JSON.parse(id);
  return definition.partitionKeys.map((key, index) => {
    const value = values[index] ?? null;
    return value === null ? null : formatScalar(keyType(definition, key), value);
  });
}

export async function analyze({ vectors }: Tables, op: Operation, { log, head }: OpenDataset): Promise<Analysis> {
  const { commit, state } = head;
  const chunksets: { rows: number; skipped: number }[] = [];
  const partitions = new Map<string, { rows: number; chunksets: number }>();
  for (const file of state.files) {
    const dead = file.skip && (await vectors.load(op, file));
    for (const chunkset of file.chunksets) {
      const skipped = dead?.count(chunkset.start, chunkset.start + chunkset.rows) ?? 0;
      const before = partitions.get(partitionId(chunkset)) ?? { rows: 0, chunksets: 0 };
      const rows = before.rows + chunkset.rows - skipped;
      partitions.set(partitionId(chunkset), { rows, chunksets: before.chunksets + 1 });
      chunksets.push({ rows: chunkset.rows, skipped });
    }
  }
  const sizes = [...partitions.values()];
  const facts = {
    dataset: log.label,
    commit,
    rows: sum(state.files, liveRows),
    skippedRows: sum(chunksets, ({ skipped }) => skipped),
    memtableRows: sum(state.memtable, liveRows),
    partitions: partitions.size,
    chunksets: chunksets.length,
    files: state.files.length,
    bytes: sum(state.files, ({ bytes }) => bytes),
    histograms: {
      rowsPerPartition: histogram(sizes.map(({ rows }) => rows)),
      chunksetsPerPartition: histogram(sizes.map((size) => size.chunksets)),
      rowsPerChunkset: histogram(chunksets.map(({ rows }) => rows)),
      skippedRowsPerChunkset: histogram(chunksets.map(({ skipped }) => skipped)),
    },
    largestPartitions: [...partitions]
      .sort(([, a], [, b]) => b.rows - a.rows)
      .slice(0, LARGEST_PARTITIONS)
      .map(([id, size]) => ({ key: keyText(state.definition, id), ...size })),
  };
  return { ...facts, advice: advise(facts, state.definition) };
}
