import type { Command } from 'commander';
import { Engine } from '#core/spi';
import { prettyCount } from '#explore';
import { connect } from '../connect.ts';
import { note } from '../note.ts';
import { UsageError } from '../usage.ts';

const TASKS = [
  ['flush', 'flush', 'flushed', 'move the memtable into chunksets'],
  ['compact', 'compact', 'compacted', 'merge files, and drop dead and expired rows'],
  ['vacuum', 'vacuum', 'vacuumed', 'remove what has left the history period'],
  ['truncate', 'truncate', 'truncated', 'remove all rows of one version'],
  ['drop', 'dropDataset', 'dropped', 'remove a dataset with all its versions and history'],
] as const;

export function addMaintenance(program: Command): void {
  for (const [name, method, done, description] of TASKS) {
    program
      .command(name)
      .description(description)
      .argument('<dataset>')
      .addHelpText('after', `\nExample:\n  filo ${name} playlist`)
      .action((dataset: string, _, command: Command) =>
        connect(command, async ({ db, defaults }) => {
          await db[method](dataset, defaults);
          console.log(`${done} ${dataset}`);
        }),
      );
  }
  program
    .command('publish')
    .description('flush, and describe the files as an Iceberg table; prints where its metadata is')
    .argument('<dataset>')
    .addHelpText('after', '\nExample:\n  filo publish playlist')
    .action((dataset: string, _, command: Command) =>
      connect(command, async ({ db, defaults }) => {
        const { metadataLocation, commit, rows, glueTable } = await db.publish(dataset, defaults);
        note(
          `published ${prettyCount(rows, 'row')} of ${dataset} at commit ${commit}${glueTable ? `, as ${glueTable} in Glue` : ''}`,
        );
        console.log(metadataLocation);
      }),
    );
  program
    .command('init')
    .description('create what a store needs')
    .addHelpText('after', '\nExample:\n  filo init --store ./filo-data')
    .action((_, command: Command) =>
      connect(command, async ({ db }) => {
        if (!(db instanceof Engine)) throw new UsageError('init works on a store, not on a URL');
        await db.init();
        console.log('the store is ready');
      }),
    );
}
