import { type Command, Option } from 'commander';
import { type DeadLetter, didYouMean, FiloError, shown } from '#core';
import { prettyCount } from '#explore';
import { connect } from '../connect.ts';
import { recordsText } from '../output.ts';
import { positiveNumber, UsageError } from '../usage.ts';
import { show } from './inspect.ts';

async function deadLettersText(records: readonly DeadLetter[]): Promise<string> {
  if (records.length === 0) return 'There are no dead letters.\n';
  return recordsText(
    records.map(({ id, time, dataset, source, reason }) => ({ id, time, for: dataset ?? source ?? '', reason })),
  );
}

export function addDeadLetters(program: Command): void {
  const group = program
    .command('dead-letters')
    .description('list, replay or discard the messages of streams that could not be stored')
    .addHelpText('after', '\nExample:\n  filo dead-letters list');
  group
    .command('list', { isDefault: true })
    .description('show each with its reason; as JSON, with the whole message')
    .allowExcessArguments()
    .option('--limit <letters>', 'how many (default: 100)', positiveNumber)
    .addOption(new Option('--format <format>').choices(['table', 'json']).default('table'))
    .addHelpText('after', '\nExample:\n  filo dead-letters list --format json')
    .action(({ limit }: { limit?: number }, command: Command) => {
      // As the default, it is also what a mistyped command comes to.
      const [typed] = command.args;
      const known = group.commands.map((each) => each.name());
      if (typed) throw new UsageError(`unknown command ${shown(typed)}${didYouMean(typed, known)}`);
      return show(command, ({ db }) => db.deadLetters({ limit }), deadLettersText);
    });
  group
    .command('replay')
    .description('try them again, after creating or altering their dataset')
    .argument('[id...]', 'default: all')
    .addHelpText('after', '\nExample:\n  filo dead-letters replay')
    .action((ids: string[], _, command: Command) =>
      connect(command, async ({ db }) => {
        const { settled, refused } = await db.replayDeadLetters(ids.length > 0 ? ids : undefined);
        console.log(`replayed ${prettyCount(settled, 'dead letter')}`);
        if (refused > 0) throw new FiloError('invalid', `${refused} refused again; "filo dead-letters list" says why`);
      }),
    );
  group
    .command('discard')
    .description('remove them for good')
    .argument('[id...]')
    .option('--all', 'every one')
    .addHelpText('after', '\nExample:\n  filo dead-letters discard --all')
    .action((ids: string[], { all }: { all?: boolean }, command: Command) => {
      if (ids.length > 0 === Boolean(all)) throw new UsageError('give ids or --all');
      return connect(command, async ({ db }) => {
        const { settled } = await db.discardDeadLetters(all ? undefined : ids);
        console.log(`discarded ${prettyCount(settled, 'dead letter')}`);
      });
    });
}
