import { CommanderError } from 'commander';
import { FiloError, hasCode } from '#core';
import { note } from './note.ts';
import { UsageError } from './usage.ts';

const LINGER_MS = 2000;

/** Returns the exit code: 0, 1 if the command failed, 2 if it was called wrongly. */
export async function runProgram(program: () => Promise<unknown>): Promise<number> {
  // A reader such as `head` may leave early. That ends the output, but not the work.
  process.stdout.on('error', (error) => {
    if (hasCode(error, 'EPIPE')) return;
    note(`error: cannot write the output: ${error.message}`);
    process.exit(1);
  });
  process.stderr.on('error', () => undefined);
  try {
    await program();
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    const expected =
      error instanceof FiloError || error instanceof UsageError || (error instanceof Error && 'syscall' in error);
    note(`error: ${expected ? error.message : error instanceof Error ? error.stack : error}`);
    // Cassandra's driver waits a minute for a dead socket to close. Output that is still on its way goes first.
    setTimeout(() => process.stdout.write('', () => process.exit()), LINGER_MS).unref();
    return error instanceof UsageError ? 2 : 1;
  }
}
