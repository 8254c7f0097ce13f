import { type Command, Option } from 'commander';
import { type DeadLetter, didYouMean, FiloError, shown } from '#core';
import { counted } from '#explore';
import { connect } from '../connect.ts';
import { formatRecords } from '../table.ts';
import { positiveNumber, UsageError } from '../usage.ts';

function lettersText(letters: readonly DeadLetter[]): string {
  if (letters.length === 0) return 'There are no dead letters.\n';
  return formatRecords(
    letters.map(({ id, time, dataset, source, reason }) => ({ id, time, for: dataset ?? source ?? '', reason })),
  );
}

export function addDeadLetters(program: Command): void {
  const letters = program
    .command('dead-letters')
    .description('list, replay or discard the messages of streams that could not be stored')
    .addHelpText('after', '\nExample:\n  filo dead-letters list');
  letters
    .command('list', { isDefault: true })
    .description('show each with its reason; as JSON, with the whole message')
    .allowExcessArguments()
    .option('--limit <letters>', 'how many (default: 100)', positiveNumber)
    .addOption(new Option('--format <format>').choices(['table', 'json']).default('table'))
    .addHelpText('after', '\nExample:\n  filo dead-letters list --format json')
    .action(({ limit, format }: { limit?: number; format: string }, command: Command) => {
      // As the default, it is also what a mistyped command comes to.
      const [typed] = command.args;
      const known = letters.commands.map((each) => each.name());
      if (typed) throw new UsageError(`unknown command ${shown(typed)}${didYouMean(typed, known)}`);
      return connect(command, async ({ db }) => {
        const found = await db.deadLetters({ limit });
        process.stdout.write(format === 'json' ? `${JSON.stringify(found, null, 2)}\n` : lettersText(found));
      });
    });
  letters
    .command('replay')
    .description('try them again, after creating or altering their dataset')
    .argument('[id...]', 'default: all')
    .addHelpText('after', '\nExample:\n  filo dead-letters replay')
    .action((ids: string[], _, command: Command) =>
      connect(command, async ({ db }) => {
        const { settled, refused } = await db.replayDeadLetters(ids.length > 0 ? ids : undefined);
        console.log(`replayed ${counted(settled, 'dead letter')}`);
        if (refused > 0) throw new FiloError('invalid', `${refused} refused again; "filo dead-letters list" says why`);
      }),
    );
  letters
    .command('discard')
    .description('remove them for good')
    .argument('[id...]')
    .option('--all', 'every one')
    .addHelpText('after', '\nExample:\n  filo dead-letters discard --all')
    .action((ids: string[], { all }: { all?: boolean }, command: Command) => {
      if (ids.length > 0 === Boolean(all)) throw new UsageError('give ids or --all');
      return connect(command, async ({ db }) => {
        const { settled } = await db.discardDeadLetters(all ? undefined : ids);
        console.log(`discarded ${counted(settled, 'dead letter')}`);
      });
    });
}
