import { Command, Option } from 'commander';
import { columnsFromText, encodeResult, identifier, parseDatasetName, splitKeyList, tableSql } from '#core';
import { backgroundTimer, Engine } from '#core/spi';
import { prettyCount } from '#explore';
import { DEFAULT_STORE } from '#filo/open';
import { analysisText, definitionText, listText } from '../commands/inspect.ts';
import { loadConfig } from '../config.ts';
import { type Connection, connectWith } from '../connect.ts';
import { note } from '../note.ts';
import { print, save } from '../output.ts';
import { importInputs, inputsOf, withReadingFlags } from '../reading.ts';
import { fromFlags, positiveNumber, UsageError } from '../usage.ts';
import { bulkWriteModeOf, type Properties, readProperties, settingsOf } from './properties.ts';

type Flags = Partial<
  Record<
    | 'command'
    | 'dataset'
    | 'columns'
    | 'rowKeys'
    | 'partitionKeys'
    | 'segmentKey'
    | 'filename'
    | 'rejects'
    | 'select'
    | 'outfile'
    | 'database'
    | 'version',
    string
  >
> &
  Partial<Record<'limit' | 'numPartitions' | 'timeoutSeconds' | 'timeoutMinutes', number>>;

interface Call extends Connection {
  readonly flags: Flags;
  readonly properties: Properties;
}

function needed(flags: Flags, name: 'dataset' | 'columns' | 'filename' | 'select'): string {
  const value = flags[name];
  if (value === undefined)
    throw new UsageError(`${flags.command ? `--command ${flags.command}` : 'a query'} needs --${name}`);
  return value;
}

/** Each gives what to print. */
const COMMANDS: Record<string, (call: Call) => Promise<string>> = {
  async init({ db }) {
    if (!(db instanceof Engine)) throw new UsageError('init works on a store, not on a URL');
    return db.init().then(() => 'the store is ready\n');
  },
  async create({ db, flags, defaults, properties }) {
    const { rowKeys = '', partitionKeys = '', segmentKey } = flags;
    const columns = fromFlags(() => columnsFromText(needed(flags, 'columns')));
    const keys = { rowKeys: splitKeyList(rowKeys), partitionKeys: splitKeyList(partitionKeys), segmentKey };
    const dataset = needed(flags, 'dataset');
    await db.createDataset(dataset, { columns, ...keys, bulkWriteMode: bulkWriteModeOf(properties) }, defaults);
    return `created ${flags.dataset}\n`;
  },
  async importcsv({ db, flags, defaults }) {
    const inputs = await inputsOf([needed(flags, 'filename')], flags, 'csv');
    // The write's own refusal would advise an option that this command lacks.
    await db
      .describe(needed(flags, 'dataset'), { ...defaults, version: 0 })
      .catch((error) => error.reason === 'unknown_version' || Promise.reject(error));
    const options = { ...defaults, flush: true };
    const { rows } = await importInputs(db, needed(flags, 'dataset'), inputs, options, flags.rejects);
    return `imported ${prettyCount(rows, 'row')} into ${flags.dataset}\n`;
  },
  list: async ({ db, flags: { dataset }, defaults }) =>
    dataset === undefined
      ? listText(await db.listDatasets(defaults))
      : definitionText(await db.describe(dataset, defaults)),
  analyze: async ({ db, flags, defaults }) => analysisText(await db.analyze(needed(flags, 'dataset'), defaults)),
  truncate: ({ db, flags, defaults }) =>
    db.truncate(needed(flags, 'dataset'), defaults).then(() => `truncated ${flags.dataset}\n`),
  delete: ({ db, flags, defaults }) =>
    db.dropDataset(needed(flags, 'dataset'), defaults).then(() => `deleted ${flags.dataset}\n`),
};

async function select({ db, flags, defaults }: Call): Promise<void> {
  const columns = needed(flags, 'select')
    .split(',')
    .map((name) => identifier(name.trim()));
  const table = tableSql(parseDatasetName(needed(flags, 'dataset'), defaults));
  const result = await db.stream(`SELECT ${columns} FROM ${table} LIMIT ${flags.limit}`);
  const parts = encodeResult(result, 'csv');
  await (flags.outfile ? save(flags.outfile, (emit) => emit(parts)) : print(parts));
}

function giveUpAfter({ timeoutSeconds, timeoutMinutes }: Flags): void {
  const seconds = timeoutSeconds ?? (timeoutMinutes && 60 * timeoutMinutes);
  const giveUp = (): void => {
    note(`error: timed out after ${seconds} seconds; a write is whole or absent`);
    process.exit(1);
  };
  if (seconds) backgroundTimer(giveUp, 1000 * seconds);
}

/** `filo-cli`: FiloDB's flags. */
export async function filodbProgram([, , ...args]: readonly string[]): Promise<void> {
  const leading = args.findIndex((arg) => !arg.startsWith('-D'));
  const rest = leading < 0 ? [] : args.splice(leading);
  // The usual complaint would repeat the argument, and with it any password.
  if (rest.some((arg) => /^-D\w+\./.test(arg))) throw new UsageError('-D settings must come before the flags');
  const flags = withReadingFlags(new Command('filo-cli'))
    .description("Filo with FiloDB's flags. Leading -Dfilodb.name=value arguments are settings.")
    .addOption(new Option('--command <command>', 'without one, --select runs a query').choices(Object.keys(COMMANDS)))
    .option('--dataset <name>')
    .option('--database <name>')
    .option('--version <number>', 'the data version')
    .option('--columns <columns>', 'as in id:int,title:string')
    .option('--rowKeys <keys>')
    .option('--partitionKeys <keys>')
    .option('--segmentKey <key>')
    .option('--filename <path>', 'a CSV file with a header')
    .option('--numPartitions <number>', 'accepted; analyze always covers every partition', positiveNumber)
    .option('--numSegments <number>', 'accepted; analyze always covers every chunkset', positiveNumber)
    .option('--timeoutSeconds <number>', 'give up after this long', positiveNumber)
    .option('--timeoutMinutes <number>', 'the same', positiveNumber)
    .option('--select <columns>', 'writes these columns as CSV')
    .option('--limit <rows>', 'of --select', positiveNumber, 1000)
    .option('--outfile <path>', 'of --select')
    .addHelpText('after', '\nExample:\n  filo-cli --dataset playlist --select album,title --outfile out.csv')
    .exitOverride()
    .parse(rest, { from: 'user' })
    .opts<Flags>();
  const run = COMMANDS[flags.command ?? ''];
  if (!run && flags.select === undefined) throw new UsageError('give --command or --select; see --help');
  const properties = await readProperties(args);
  const config = loadConfig({ database: flags.database, dataVersion: flags.version }, settingsOf(properties));
  note(`using ${config.url ? new URL(config.url).origin : (config.store ?? DEFAULT_STORE).replace(/\/\/.*@/, '//')}`);
  giveUpAfter(flags);
  await connectWith(config, async (connection) => {
    const call = { ...connection, flags, properties };
    if (run) process.stdout.write(await run(call));
    else await select(call);
  });
}
