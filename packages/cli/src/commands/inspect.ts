import { type Command, Option } from 'commander';
import { type Analysis, type Check, corrupt, type DatasetInfo, formatDatasetName, type Histogram } from '#core';
import { bucketLabel, byteSize, count, HISTOGRAM_TITLES, histogramRange, layoutOf, prettyCount } from '#explore';
import { type Connection, connect } from '../connect.ts';
import { recordsText } from '../output.ts';
import { printable } from '../terminal.ts';
import { positiveNumber } from '../usage.ts';

const BAR_WIDTH = 40;

export async function listText(datasets: readonly DatasetInfo[]): Promise<string> {
  if (datasets.length === 0) return 'There are no datasets. Make one with "filo import" or "filo create".\n';
  return recordsText(
    datasets.map((info) => ({
      dataset: formatDatasetName(info),
      columns: info.columns.length,
      'flushed rows': info.flushedRows,
      'memtable rows': info.memtableRows,
      size: byteSize(info.bytes),
      commit: info.commit,
    })),
  );
}

export async function definitionText(info: DatasetInfo): Promise<string> {
  const { columns, database, name, version, commit, flushedRows, memtableRows, bytes, ...options } = info;
  const size = `${prettyCount(flushedRows, 'flushed row')}, ${count(memtableRows)} in the memtable, ${byteSize(bytes)}`;
  const given = Object.entries(options).filter(([, value]) => value !== undefined && String(value) !== '');
  return [
    `${formatDatasetName(info)} at commit ${commit}: ${size}\n`,
    await recordsText(columns.map(({ name: column, type }) => ({ column, type }))),
    await recordsText(
      given.map(([option, value]) => ({ option: option.replace(/[A-Z]/g, '_$&').toLowerCase(), value: String(value) })),
    ),
  ].join('\n');
}

function histogramText(title: string, histogram: Histogram): string {
  const { buckets } = histogram;
  const tallest = Math.max(...buckets.map((bucket) => bucket.count));
  const labels = buckets.map(bucketLabel);
  const width = Math.max(...labels.map((label) => label.length));
  const bars = buckets.map(({ count: height }, index) => {
    const bar = '█'.repeat(Math.ceil((BAR_WIDTH * height) / tallest));
    return `  ${labels[index]?.padStart(width)}  ${bar}${bar && ' '}${count(height)}\n`;
  });
  return `${title} (${histogramRange(histogram)})\n${bars.join('')}`;
}

export async function analysisText(analysis: Analysis): Promise<string> {
  const { dataset, commit, rows, skippedRows, files, histograms, largestPartitions, advice } = analysis;
  const largest = largestPartitions.map(({ key, ...size }) => ({
    'largest partitions': key.map((part) => part ?? 'NULL').join(', '),
    ...size,
  }));
  const details = HISTOGRAM_TITLES.map(([name, title]) => histogramText(title, histograms[name]));
  return [
    `${printable(dataset)} at commit ${commit}: ${prettyCount(rows, 'row')} and ${count(skippedRows)} skipped, in ${layoutOf(analysis)}\n`,
    ...(files > 0 ? [...details, await recordsText(largest)] : []),
    `Advice\n${advice.map((line) => `  - ${line}\n`).join('')}`,
  ].join('\n');
}

function checkText({ dataset, commits, files, bytes, faults }: Check): string {
  const read = `${dataset}: read ${prettyCount(commits, 'commit')} and ${prettyCount(files, 'file')}, ${byteSize(bytes)}`;
  return `${[read, ...(faults.length > 0 ? faults : ['no faults'])].map(printable).join('\n')}\n`;
}

/** Prints what `read` gives, as JSON or as text, by `--format`. */
export async function show<T>(
  command: Command,
  read: (connection: Connection) => Promise<T>,
  asText: (value: T) => string | Promise<string>,
): Promise<void> {
  await connect(command, async (connection) => {
    const value = await read(connection);
    const asJson = command.opts().format === 'json';
    process.stdout.write(asJson ? `${JSON.stringify(value, null, 2)}\n` : await asText(value));
  });
}

export function addInspections(program: Command): void {
  const add = (name: string, description: string, example: string): Command =>
    program
      .command(name)
      .description(description)
      .addOption(new Option('--format <format>').choices(['table', 'json']).default('table'))
      .addHelpText('after', `\nExample:\n  filo ${example}`);

  add('list', "list the datasets, or show one's definition", 'list playlist')
    .argument('[dataset]')
    .action((dataset: string | undefined, _, command: Command) =>
      dataset === undefined
        ? show(command, ({ db, defaults }) => db.listDatasets(defaults), listText)
        : show(command, ({ db, defaults }) => db.describe(dataset, defaults), definitionText),
    );
  add('analyze', 'show how rows spread over partitions and chunksets, with advice on the keys', 'analyze playlist')
    .argument('<dataset>')
    .action((dataset: string, _, command: Command) =>
      show(command, ({ db, defaults }) => db.analyze(dataset, defaults), analysisText),
    );
  add('check', 'read all that a dataset has stored, and list what is damaged or missing', 'check playlist')
    .argument('<dataset>')
    .action(async (dataset: string, _, command: Command) => {
      let faults = 0;
      const read = async ({ db, defaults }: Connection): Promise<Check> => {
        const found = await db.check(dataset, defaults);
        faults = found.faults.length;
        return found;
      };
      await show(command, read, checkText);
      if (faults > 0) throw corrupt(`${dataset} has ${prettyCount(faults, 'fault')}`);
    });
  add('history', 'list the last commits', 'history playlist --limit 20')
    .argument('<dataset>')
    .option('--limit <commits>', 'how many (default: 1000)', positiveNumber)
    .action((dataset: string, { limit }: { limit?: number }, command: Command) =>
      show(
        command,
        ({ db, defaults }) => db.history(dataset, { ...defaults, limit }),
        (commits) => recordsText(commits.map((commit) => ({ ...commit }))),
      ),
    );
}
