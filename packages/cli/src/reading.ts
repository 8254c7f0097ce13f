// The flags for reading files, which `filo import` and `filo-cli` share.

import { resolve } from 'node:path';
import { Readable } from 'node:stream';
import { type Command, Option } from 'commander';
import type { Database, ImportOptions, Input, InputFormat, WriteResult } from '#core';
import { expandInputs, READ_OPTIONS, readOptionsSchema, validated } from '#core';
import { prettyCount } from '#explore';
import { note } from './note.ts';
import { save } from './output.ts';
import { withProgress } from './progress.ts';
import { printable } from './terminal.ts';
import { fromFlags, UsageError } from './usage.ts';

export const flagOf = (name: string): string => `--${name.replaceAll('_', '-')}`;
const attributeOf = (name: string): string => new Option(flagOf(name)).attributeName();

export const READING_FLAGS = READ_OPTIONS.map(({ name }) => attributeOf(name));

export function withReadingFlags(command: Command): Command {
  for (const { name, kind, argument, help, negated } of READ_OPTIONS) {
    const option = new Option(argument ? `${flagOf(name)} <${argument}>` : flagOf(name), help);
    if (kind === 'integer') option.argParser(Number);
    if (kind === 'list') option.argParser((text, before: string[] = []) => [...before, ...text.split(',')]);
    command.addOption(option);
    if (negated) command.option(flagOf(`no_${name}`), negated);
  }
  return command.option('--rejects <file>', 'load the good rows, and write the others there with reasons');
}

export async function inputsOf(
  paths: readonly string[],
  flags: Record<string, unknown>,
  format?: InputFormat,
): Promise<Input[]> {
  if (paths.filter((path) => path === '-').length > 1) throw new UsageError('standard input can be read only once');
  const given = Object.fromEntries(READ_OPTIONS.map(({ key, name }) => [key, flags[attributeOf(name)]]));
  const options = fromFlags(() => validated(readOptionsSchema, given, 'flags'));
  const { inputs, notes } = await expandInputs(
    paths.map((path) => ({ ...options, format, source: path === '-' ? process.stdin : path })),
  );
  const rejects = typeof flags.rejects === 'string' ? resolve(flags.rejects) : undefined;
  if (inputs.some(({ source }) => typeof source === 'string' && resolve(source) === rejects))
    throw new UsageError('--rejects names a file that is to be read');
  for (const text of notes) note(printable(text));
  return inputs;
}

const quoted = (text = ''): string => `"${text.replaceAll('"', '""')}"`;

/** The file for rejected rows is opened first, so that no row is left out with nowhere to go. */
export async function importInputs(
  db: Database,
  dataset: string,
  inputs: readonly Input[],
  options: ImportOptions,
  rejects?: string,
): Promise<WriteResult> {
  let result: WriteResult = { rows: 0, commit: 0 };
  const run = async (): Promise<void> => {
    result = await withProgress((onProgress) =>
      db.importFiles(dataset, inputs, { ...options, skipBadRows: rejects !== undefined, onProgress }),
    );
    for (const text of result.notes ?? []) note(printable(text));
  };
  if (rejects === undefined) return run().then(() => result);
  await save(rejects, async (emit) => {
    await run();
    const lines = (result.rejected ?? []).map(
      ({ file, place, reason, text }) => `${[file, place, reason, text].map(quoted)}\n`,
    );
    await emit(Readable.from(['file,place,reason,row\n', ...lines]));
  });
  if (result.rejected?.length) note(`left out ${prettyCount(result.rejected.length, 'bad row')}; see ${rejects}`);
  return result;
}
