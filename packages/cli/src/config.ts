import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { cassandraSchema } from '#cassandra/options';
import { messageOf, type Settings, settingsSchema, validated } from '#core';
import { revealSecret, secretSchema } from '#core/spi';
import { processTelemetrySchema } from '#telemetry/options';
import { note } from './note.ts';
import { fromFlags, UsageError } from './usage.ts';

const configSchema = settingsSchema.extend({
  ...processTelemetrySchema.shape,
  store: z.string().min(1).optional(),
  url: z.url({ protocol: /^https?$/ }).optional(),
  token: secretSchema.transform(revealSecret).optional(),
  signingRegion: z.string().optional(),
  database: z.string().optional(),
  dataVersion: z.int().min(0).optional(),
  host: z.string().min(1).default('127.0.0.1'),
  port: z.int().min(0).max(65_535).default(8470),
  pgPort: z.int().min(0).max(65_535).optional(),
  pgTls: z.strictObject({ cert: secretSchema, key: secretSchema }).optional(),
  cassandra: cassandraSchema.prefault({}),
});

export type Config = z.output<typeof configSchema>;

export const engineSettings = (config: Config): Settings => settingsSchema.strip().parse(config);

export type Layer = Record<string, unknown>;

/** Each setting, with the variable that holds it. */
const SETTINGS = [
  ...Object.entries(configSchema.shape).map(([key, schema]) => ({ path: [key], schema })),
  ...Object.entries(cassandraSchema.shape).map(([key, schema]) => ({ path: ['cassandra', key], schema })),
].map((setting) => ({ ...setting, variable: `FILO_${setting.path.join('_').replace(/[A-Z]/g, '_$&').toUpperCase()}` }));

const SECRET_FILES = ['FILO_TOKEN_FILE', 'FILO_CASSANDRA_PASSWORD_FILE'];
const KNOWN_VARIABLES = [
  ...SETTINGS.map(({ variable }) => variable),
  ...SECRET_FILES,
  'FILO_CONFIG',
  'FILO_CONFIG_FILE',
];

/** Flags and variables are text, so a setting that takes no text gets the JSON that it spells. */
function fromText(read: (setting: (typeof SETTINGS)[number]) => unknown): Layer {
  const layer: Layer = {};
  for (const setting of SETTINGS) {
    const { path, schema } = setting;
    const [key = '', inner] = path;
    let value = read(setting);
    if (value === undefined) continue;
    try {
      if (typeof value === 'string' && !(schema as z.ZodType).safeParse(value).success) value = JSON.parse(value);
    } catch {
      // It stays text, and the schema says what is wrong with it.
    }
    layer[key] = inner ? { ...Object(layer[key]), [inner]: value } : value;
  }
  return layer;
}

function fromVariables(env: NodeJS.ProcessEnv): Layer {
  // Only a warning: another program, or a container's links, may use the prefix too.
  for (const name of Object.keys(env).filter((each) => each.startsWith('FILO_') && !KNOWN_VARIABLES.includes(each))) {
    note(`warning: the variable ${JSON.stringify(name)} is no setting`);
  }
  return fromText(({ variable }) => {
    const file = SECRET_FILES.includes(`${variable}_FILE`) && env[`${variable}_FILE`];
    return env[variable] || (file ? { file } : undefined);
  });
}

function fromFile(path: string | undefined): Layer {
  try {
    return path
      ? z.record(z.string(), z.unknown()).parse(JSON.parse(readFileSync(path, 'utf8').replace(/^\uFEFF/, '')))
      : {};
  } catch (error) {
    // A syntax error quotes the file, which may hold a token.
    const cause = error instanceof Error && 'syscall' in error ? messageOf(error) : 'it is not a JSON object';
    throw new UsageError(`cannot read the config file ${path}: ${cause}`);
  }
}

/** What is `given` comes first, then flags, then `FILO_*` variables, then the config file. */
export function loadConfig(flags: Layer, given: Layer = {}): Config {
  const { env } = process;
  const layers = [
    given,
    fromText(({ path }) => flags[path.join('.')]),
    fromVariables(env),
    fromFile((flags.config as string) ?? env.FILO_CONFIG),
  ];
  // A store and a URL are one choice, made by the first layer that gives either.
  const { store, url } = layers.find((layer) => layer.store !== undefined || layer.url !== undefined) ?? {};
  if (store !== undefined && url !== undefined) throw new UsageError('give a store or a URL, not both');
  const parts = layers.toReversed().map((layer) => layer.cassandra ?? {});
  const cassandra = parts.find((part) => typeof part !== 'object') ?? Object.assign({}, ...parts);
  return fromFlags(() =>
    validated(configSchema, Object.assign({}, ...layers.toReversed(), { store, url, cassandra }), 'settings'),
  );
}
