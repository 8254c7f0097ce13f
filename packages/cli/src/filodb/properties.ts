// FiloDB's settings, from `-D` arguments and a HOCON file, as Filo's.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { checkFile, parseBoolean } from '#core';
import type { Layer } from '../config.ts';
import { note } from '../note.ts';
import { fromFlags, UsageError } from '../usage.ts';

export type Properties = Map<string, unknown>;

const KNOWN = [
  'config.file',
  'store',
  ...['hosts', 'port', 'keyspace', 'username', 'password', 'keyspace-replication-options'].map(
    (name) => `cassandra.${name}`,
  ),
  'memtable.flush-trigger-rows',
  'memtable.max-rows-per-table',
  'reprojector.bulk-write-mode',
];

function flattened(value: unknown, path: string): [string, unknown][] {
  const isGroup =
    typeof value === 'object' && value !== null && !Array.isArray(value) && !path.endsWith('replication-options');
  return isGroup
    ? Object.entries(value).flatMap(([key, inner]) => flattened(inner, path ? `${path}.${key}` : key))
    : [[path, value]];
}

async function readHocon(path: string): Promise<[string, unknown][]> {
  await checkFile(path);
  const parse: (options: { url: string; strict: boolean }) => Promise<unknown> = createRequire(import.meta.url)(
    '@pushcorn/hocon-parser',
  );
  // The parser's message quotes the file, which may hold a password.
  const tree = await parse({ url: resolve(path), strict: true }).catch(() =>
    Promise.reject(new UsageError(`${path} is not valid HOCON`)),
  );
  return flattened(tree, '');
}

/** Arguments come before the file. Names lose their `filodb.`. */
export async function readProperties(args: readonly string[]): Promise<Properties> {
  const given = args.map((arg): [string, unknown] => [
    arg.slice(2).replace(/[=:].*/s, ''),
    /[=:](.*)/s.exec(arg)?.[1] ?? '',
  ]);
  const file = new Map(given).get('filodb.config.file') ?? process.env.FILO_CONFIG_FILE;
  const properties: Properties = new Map();
  for (const [name, value] of [...(file ? await readHocon(String(file)) : []), ...given]) {
    const own = name.replace(/^filodb\./, '');
    if (own !== name && KNOWN.includes(own)) properties.set(own, value);
    else note(`warning: ${/^[\w.-]*/.exec(name)?.[0]} has no counterpart in Filo, and is ignored`);
  }
  return properties;
}

function replicationOf(value: unknown): unknown {
  try {
    return typeof value === 'string' ? JSON.parse(value.replaceAll("'", '"')) : value;
  } catch {
    throw new UsageError(
      "write keyspace-replication-options as {'class': 'SimpleStrategy', 'replication_factor': '1'}",
    );
  }
}

const defined = (layer: Layer): Layer =>
  Object.fromEntries(Object.entries(layer).filter(([, value]) => value !== undefined));

export function settingsOf(properties: Properties): Layer {
  const text = (name: string): string | undefined => properties.get(name)?.toString();
  const number = (name: string): number | undefined => {
    if (properties.has(name) && !/^0*[1-9]\d*$/.test(text(name) ?? ''))
      throw new UsageError(`filodb.${name} must be a whole number above zero`);
    return properties.has(name) ? Number(text(name)) : undefined;
  };
  const kind =
    text('store') ?? ([...properties.keys()].some((name) => name.startsWith('cassandra.')) ? 'cassandra' : undefined);
  if (kind !== undefined && /^(?!cassandra$|in-memory$)(in.?mem\w*|memory|cass\w*)$/i.test(kind))
    throw new UsageError(`filodb.store must be cassandra, in-memory, a URL or a path such as ./${kind}`);
  const hosts = (text('cassandra.hosts') ?? 'localhost').match(/[^\s,"[\]]+/g) ?? [];
  const cassandra = `cassandra://${hosts.map((host) => (/:\d+$/.test(host) ? host : `${host}:${text('cassandra.port') ?? 9042}`))}/${text('cassandra.keyspace') ?? 'filodb'}`;
  return defined({
    store: kind === 'cassandra' ? cassandra : kind === 'in-memory' ? 'memory:' : kind,
    flushRows: number('memtable.flush-trigger-rows'),
    memtableRows: number('memtable.max-rows-per-table'),
    cassandra: defined({
      username: text('cassandra.username'),
      password: text('cassandra.password'),
      replication: replicationOf(properties.get('cassandra.keyspace-replication-options')),
    }),
  });
}

export function bulkWriteModeOf(properties: Properties): boolean | undefined {
  const value = properties.get('reprojector.bulk-write-mode');
  return value === undefined ? undefined : fromFlags(() => parseBoolean('bulk-write-mode', String(value)));
}
