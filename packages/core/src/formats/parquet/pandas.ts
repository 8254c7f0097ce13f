// pandas stores a frame's index as columns, or, if it is a range, only as a remark in the metadata.
import { z } from 'zod';
import { shown } from '../../common/errors.ts';

export const PANDAS_INDEX = "pandas' index";

const rangeSchema = z.object({
  kind: z.literal('range'),
  name: z.union([z.string(), z.number()]).nullable(),
  start: z.int(),
  stop: z.int(),
  step: z.int(),
});

const metadataSchema = z.object({ index_columns: z.array(z.union([z.string(), rangeSchema])) });

export interface PandasIndex {
  /** The names of the file's columns that hold it. */
  readonly stored: readonly string[];
  readonly range?: { readonly name: string; readonly start: number; readonly step: number };
  readonly note?: string;
}

function levelsOf(json: string | undefined): z.infer<typeof metadataSchema>['index_columns'] {
  try {
    // Python writes NaN bare.
    return json ? metadataSchema.parse(JSON.parse(json.replace(/(?<=": )NaN\b/g, 'null'))).index_columns : [];
  } catch {
    return [];
  }
}

/** A range with no name only numbers the rows, and is no column. */
export function pandasIndex(json: string | undefined, rows: number): PandasIndex {
  const levels = levelsOf(json);
  const stored = levels.filter((level) => typeof level === 'string');
  const range = levels.find((level) => typeof level !== 'string');
  if (!range || range.name === null) return { stored };
  const [name, { start, stop, step }] = [String(range.name), range];
  const length = Math.max(0, Math.ceil((stop - start) / step));
  if (length === rows) return { stored, range: { name, start, step } };
  // Each file of a partitioned frame carries the range of the whole.
  const note = `left out ${PANDAS_INDEX} ${shown(name)}, a range of ${length} values for ${rows} rows; write it with index=True`;
  return { stored, note };
}
