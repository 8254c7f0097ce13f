import { readFile } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { type Command, Option } from 'commander';
import { checkFile, OUTPUT_FORMATS, onlyReads, parseScript, splitStatements, withoutFormulas } from '#core';
import { prettyCount, summary } from '#explore';
import { type Connection, connect } from '../connect.ts';
import { note } from '../note.ts';
import { type Emit, encode, type PrintFormat, print, save, type TableLimits } from '../output.ts';
import { terminalWidth } from '../terminal.ts';
import { UsageError } from '../usage.ts';

interface Flags {
  file?: string;
  format?: PrintFormat;
  output?: string;
  escapeFormulas?: boolean;
}

interface Printing extends TableLimits {
  format: PrintFormat;
  escapeFormulas?: boolean;
}

/** More would only scroll away. */
const SHELL_ROWS = 1000;

/**
 * A table shows every result. Any other format is one document, so it holds the last query's result alone.
 * Each result is handed to `emit` by itself, so that a reader who leaves early cannot cancel later statements.
 */
async function runScript(
  { db, defaults }: Connection,
  script: string,
  { format, escapeFormulas, ...limits }: Printing,
  emit: Emit,
  signal?: AbortSignal,
): Promise<void> {
  const reads = parseScript(script).map(onlyReads);
  const shown = reads.includes(true) ? reads.lastIndexOf(true) : reads.length - 1;
  for (const [index, statement] of splitStatements(script).entries()) {
    let rows = '';
    const onRows = (count: number): void => {
      rows = reads[index] ? `${prettyCount(count, 'row')}, ` : '';
    };
    const result = await db.stream(statement, { ...defaults, signal });
    try {
      if (format === 'table' || index === shown)
        await emit(encode(escapeFormulas ? withoutFormulas(result) : result, format, { ...limits, onRows }));
      else for await (const _ of result);
    } finally {
      result.close();
    }
    if (process.stderr.isTTY && format === 'table') note(`(${rows}${summary(result.stats)})`);
  }
}

async function scriptOf(argument: string | undefined, file: string | undefined): Promise<string | undefined> {
  if (argument !== undefined && file !== undefined) throw new UsageError('give statements or --file, not both');
  if (file === undefined || file === '-')
    return argument ?? (process.stdin.isTTY && !file ? undefined : text(process.stdin));
  await checkFile(file);
  // The decoder drops a byte order mark.
  return new TextDecoder().decode(await readFile(file));
}

async function run(
  argument: string | undefined,
  { file, format: given, output, escapeFormulas }: Flags,
  command: Command,
): Promise<void> {
  const format =
    given ?? OUTPUT_FORMATS.find((extension) => output?.toLowerCase().endsWith(`.${extension}`)) ?? 'table';
  if (!output && process.stdout.isTTY && (format === 'arrow' || format === 'parquet'))
    throw new UsageError(`${format} is binary; add --output`);
  if (escapeFormulas && format !== 'csv') throw new UsageError('--escape-formulas is for CSV');
  const script = await scriptOf(argument, file);
  if (script === undefined && output) throw new UsageError('--output needs statements or --file');
  await connect(command, async (connection) => {
    const printing = (): Printing => ({ format, escapeFormulas, room: output ? undefined : terminalWidth() });
    if (script === undefined)
      return (await import('../shell/shell.ts')).shell(connection, (statement, signal) =>
        runScript(connection, statement, { ...printing(), rows: SHELL_ROWS }, print, signal),
      );
    const work = (emit: Emit): Promise<void> => runScript(connection, script, printing(), emit);
    return output ? save(output, work) : work(print);
  });
}

const FORMATS = ['table', ...OUTPUT_FORMATS];

export function addSql(program: Command): void {
  program
    .command('sql')
    .description('run statements, or with none given, start a shell')
    .argument('[statements]', 'separated by semicolons')
    .option('--file <path>', 'read the statements from a file')
    .addOption(new Option('--format <format>', 'default: by the name of --output, or a table').choices(FORMATS))
    .option('--escape-formulas', 'in CSV, put an apostrophe before text that a spreadsheet would run')
    .option('--output <path>', 'write the result to a file')
    .addHelpText('after', `\nExample:\n  filo sql "SELECT artist, count(*) FROM playlist GROUP BY artist" --format csv`)
    .action(run);
}
