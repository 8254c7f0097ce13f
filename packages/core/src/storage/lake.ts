import { invalid } from '../common/errors.ts';
import type { Settings } from '../common/settings.ts';
import type { ColumnSpec } from '../schema/spec.ts';
import type { ColumnStore } from './column-store.ts';

export interface Registration {
  readonly database: string;
  readonly name: string;
  /** The table's folder, which tells whether an entry of that name is this table's. */
  readonly location: string;
  readonly columns: readonly ColumnSpec[];
  /** The newest metadata. It is asked for after the entry is read, so that no slow publisher turns the entry back. */
  metadataLocation(): Promise<string>;
}

/** What a store offers if other engines can read its objects, which publishing an Iceberg table needs. */
export interface Lake {
  uriOf(key: string): string;
  register?(registration: Registration): Promise<void>;
}

/** Kept apart from the stores, so that a lake is no part of the public interface that they implement. */
export const lakes = new WeakMap<ColumnStore, Lake>();

export function withLake(lake: Lake, store: ColumnStore): ColumnStore {
  lakes.set(store, lake);
  return store;
}

export function requireLake(lake: Lake | undefined, settings: Settings): Lake {
  if (!lake)
    throw invalid('only a store in a folder or on S3 can be published, since other engines must read its files');
  if (settings.glueDatabase && !lake.register) throw invalid('the setting glueDatabase needs a store on S3');
  if (/[#?]/.test(lake.uriOf('')))
    throw invalid('a store whose path holds # or ? cannot be published, since readers would cut it there');
  return lake;
}
