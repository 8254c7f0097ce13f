import type { Definition } from '../../schema/definition.ts';
import type { Analysis } from './analysis.ts';

const percent = (part: number, whole: number): string => `${Math.round((100 * part) / whole)}%`;

/** What to change about a dataset's keys or layout, going by its figures. */
export function advise(
  facts: Omit<Analysis, 'advice'>,
  { rowKeys, uniqueKey, sortKeys, chunkSize }: Definition,
): string[] {
  const { rows, skippedRows, memtableRows, partitions, chunksets, histograms } = facts;
  const { median, max } = histograms.rowsPerPartition;
  const fewestChunksets = partitions + rows / chunkSize;
  const rules: [boolean, string][] = [
    [memtableRows > 0, `${memtableRows} rows are in the memtable and not in these figures; flush to include them.`],
    [
      partitions === 1 && rows > 1_000_000,
      'All rows are in one partition. A partition key on a column that queries filter by would let them skip most of the data.',
    ],
    [
      partitions >= 50 && median < 100,
      `Partitions are small: half hold ${median} rows or fewer. Coarsen the partition key with :hash, :timeslice, :round or :stringPrefix.`,
    ],
    [
      partitions >= 4 && max > rows / 2,
      `The partition key is skewed: one partition holds ${percent(max, rows)} of the rows. Add a second key, such as a :timeslice, to split it.`,
    ],
    [
      chunksets > 3 * fewestChunksets,
      `Partitions are spread over ${chunksets} chunksets, where about ${Math.ceil(fewestChunksets)} would do; compact.`,
    ],
    [
      skippedRows > 0.1 * (rows + skippedRows),
      `${percent(skippedRows, rows + skippedRows)} of the stored rows are replaced or deleted, and scans still pay for them; compact.`,
    ],
    [
      chunkSize < 1000 && rows > 100 * chunkSize,
      `A chunk_size of ${chunkSize} makes the partition index large; the default suits most data.`,
    ],
    [
      rowKeys.length === 0 && !uniqueKey,
      `There is no ${sortKeys ? 'unique' : 'row'} key, so a row that is sent twice is kept twice.`,
    ],
  ];
  const advice = rules.filter(([applies]) => applies).map(([, text]) => text);
  return advice.length > 0 ? advice : ['The keys suit the data.'];
}
