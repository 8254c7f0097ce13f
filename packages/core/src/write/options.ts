// The options of a write and its result, and what those options say of the dataset.

import { z } from 'zod';
import type { Destination, Reject } from '../formats/source/input.ts';
import type { WriteWideOptions } from '../formats/source/read-options.ts';
import type { Definition } from '../schema/definition.ts';
import type { NameDefaults } from '../schema/names.ts';
import { type ReadDefaults, readDefaultsOf } from '../schema/reading.ts';
import { type DatasetSpec, specSchema } from '../schema/spec.ts';

export const SAVE_MODES = ['append', 'overwrite', 'error', 'ignore'] as const;

export type SaveMode = (typeof SAVE_MODES)[number];

/**
 * Columns, keys and options define a dataset that the write creates or resets; otherwise they must match it.
 * `epochUnit` and `jsonRoot` are of this write alone.
 */
export interface WriteOptions extends NameDefaults, Partial<DatasetSpec>, WriteWideOptions {
  /** `append` (the default) upserts; `overwrite` replaces all rows; `error` and `ignore` apply if the dataset exists. */
  mode?: SaveMode;
  /** Creates the dataset if it is missing, with the columns given or inferred from the rows. */
  create?: boolean;
  /** Adds unknown columns instead of refusing them. */
  mergeSchema?: boolean;
  /** With `overwrite`: replaces the columns and keys too. */
  resetSchema?: boolean;
  /** A write repeated with the same key is applied once. */
  idempotencyKey?: string;
  /** Stores the good rows, and gives the others in `rejected`, instead of refusing the write. */
  skipBadRows?: boolean;
  /** Flushes before returning. Queries see the rows either way. */
  flush?: boolean;
}

export interface WriteResult {
  /** The rows received, before any replace another. */
  rows: number;
  commit: number;
  /** With `skipBadRows`. A repeat of the write does not give them again. */
  rejected?: Reject[];
  /** What was left out of a file for not being a row, if anything. */
  notes?: string[];
}

export interface Progress {
  stage: 'reading' | 'checking' | 'sorting' | 'storing' | 'flushing';
  /** The rows of the write, once they have been counted. */
  rows?: number;
  storedRows?: number;
}

export interface ImportOptions extends WriteOptions {
  onProgress?(progress: Progress): void;
}

export const writeOptionsSchema = specSchema.partial().extend({
  database: z.string().optional(),
  version: z.number().optional(),
  mode: z.enum(SAVE_MODES).optional(),
  create: z.boolean().optional(),
  mergeSchema: z.boolean().optional(),
  resetSchema: z.boolean().optional(),
  idempotencyKey: z.string().min(1).max(256).optional(),
  skipBadRows: z.boolean().optional(),
  flush: z.boolean().optional(),
  sheet: z.string().optional(),
}) satisfies z.ZodType<WriteOptions>;

/** The parts of a definition that the options give. */
export function givenSpec(options: Partial<DatasetSpec>): Partial<DatasetSpec> {
  return Object.fromEntries(
    Object.entries(options).filter(([key, value]) => key in specSchema.shape && value !== undefined),
  );
}

export interface DefiningOptions extends WriteOptions {
  /** For a dataset that the write creates. */
  readonly defaults?: ReadDefaults;
}

/** What a write says of its dataset. How one input is read says nothing of the next. */
export const specOfWrite = (options: DefiningOptions): Partial<DatasetSpec> =>
  givenSpec({ ...options, ...readDefaultsOf(options.defaults) });

/** Where a write's rows go, given the definition that the dataset has or inherits. */
export function destinationOf(base: Definition | undefined, options: WriteOptions = {}): Destination {
  const kept = options.resetSchema ? undefined : base?.columns;
  const columns = kept && options.columns ? [...kept, ...options.columns] : (kept ?? options.columns);
  return { columns, isClosed: columns !== undefined && !options.mergeSchema, defaults: readDefaultsOf(base) };
}
