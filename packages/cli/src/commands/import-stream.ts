import type { Command } from 'commander';
import { type ColumnSpec, FiloError, type Input, reworded } from '#core';
import { Engine, jsonLines, memoryStore } from '#core/spi';
import { prettyCount } from '#explore';
import { loadConfig } from '../config.ts';
import { note } from '../note.ts';
import { withProgress } from '../progress.ts';
import { READING_FLAGS } from '../reading.ts';
import { printable } from '../terminal.ts';
import { UsageError } from '../usage.ts';

const ALLOWED = ['stream', 'format', 'columns', ...READING_FLAGS.filter((flag) => flag !== 'timezone')];

/** `filo import --stream`: it needs no right but to put records. */
export async function importToStream(
  command: Command,
  stream: string,
  dataset: string,
  inputs: readonly Input[],
  columns: readonly ColumnSpec[] = [],
): Promise<void> {
  const stray = command.options.find(
    (option) =>
      !ALLOWED.includes(option.attributeName()) && command.getOptionValueSource(option.attributeName()) === 'cli',
  );
  if (stray)
    throw new UsageError(`${stray.long} does not go with --stream: records only upsert into a dataset that exists`);
  const { database, dataVersion: version, tempDir } = loadConfig(command.optsWithGlobals());
  const { KinesisProducer } = await import('#aws/kinesis-producer');
  const [producer, engine] = [new KinesisProducer(stream), await Engine.start(memoryStore(), { tempDir })];
  let sent = 0;
  try {
    await withProgress((onProgress) =>
      engine.withServices(async ({ tables: { duckdb } }, op) => {
        onProgress({ stage: 'reading' });
        for await (const lines of jsonLines({ duckdb, op }, inputs, columns, (text) => note(printable(text)))) {
          await producer.sendJson(dataset, lines, { database, version });
          sent += lines.length;
          onProgress({ stage: 'storing', rows: sent });
        }
      }),
    );
  } catch (error) {
    throw sent > 0 && error instanceof FiloError
      ? reworded(error, `${error.message}; the first ${sent} rows are on the stream`)
      : error;
  } finally {
    producer.close();
    await engine.close();
  }
  console.log(`put ${prettyCount(sent, 'row')} for ${dataset} on ${stream}`);
}
