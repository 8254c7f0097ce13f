import { invalid, shown } from '../common/errors.ts';

export const DEFAULT_DATABASE = 'filodb';

/** One version of one dataset, as a caller names it. */
export interface DatasetName {
  readonly database: string;
  readonly name: string;
  readonly version: number;
}

/** What a name means where it gives no database or version of its own. */
export interface NameDefaults {
  database?: string;
  version?: number;
}

export const foldCase = (name: string): string => name.toLowerCase();

export const sameName = (a: string, b: string): boolean => foldCase(a) === foldCase(b);

export function checkName(what: 'dataset' | 'database', name: string): string {
  // Dots alone are excluded too: a URL path cannot carry them.
  if (typeof name !== 'string' || !/^[^.@\p{Cc}\p{Cs}]{1,128}$/u.test(name)) {
    throw invalid(`bad ${what} name ${shown(String(name))}: use 1 to 128 characters, without "." or "@"`);
  }
  return name;
}

/** Reads `name`, `db.name` and either with `@version`. */
export function parseDatasetName(text: string, defaults: NameDefaults = {}): DatasetName {
  if (typeof text !== 'string') throw invalid('a dataset name must be a string');
  const [, database, name = text, version] = /^(?:([^.]*)\.)?(.*?)(?:@(\d+))?$/s.exec(text) ?? [];
  const number = version === undefined ? (defaults.version ?? 0) : Number(version);
  if (!Number.isInteger(number) || number < 0 || number >= 2 ** 31) {
    throw invalid(`bad version ${version ?? number}: use a whole number from 0 to ${2 ** 31 - 1}`);
  }
  return {
    database: checkName('database', database ?? defaults.database ?? DEFAULT_DATABASE),
    name: checkName('dataset', name),
    version: number,
  };
}

/** Whoever names a version means that one alone, and a drop cannot be undone. */
export function nameToDrop(text: string, defaults: NameDefaults = {}): DatasetName {
  const name = parseDatasetName(text, defaults);
  if (name.version === 0 && !/@\d+$/.test(text)) return name;
  throw invalid(`a drop removes every version of ${name.name}, so name none; truncate empties one version`);
}

export function formatDatasetName({ database, name, version }: DatasetName): string {
  return `${sameName(database, DEFAULT_DATABASE) ? '' : `${database}.`}${name}${version === 0 ? '' : `@${version}`}`;
}

export const versionedName = ({ name, version }: Pick<DatasetName, 'name' | 'version'>): string =>
  version === 0 ? name : `${name}@${version}`;

/** The first name that comes twice, in any case. */
export function repeated(names: readonly string[]): string | undefined {
  const seen = new Set<string>();
  return names.find((name) => seen.size === seen.add(foldCase(name)).size);
}
