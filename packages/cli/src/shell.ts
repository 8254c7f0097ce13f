import { createInterface } from 'node:readline';
import { messageOf } from '../../core/src/errors.ts';
import { isComplete, splitStatements } from '../../core/src/sql/tokens.ts';
import { note } from './note.ts';

/** Reads statements from the terminal until Ctrl-D. Ctrl-C cancels the running one, or clears the one being typed. */
export async function shell(run: (statement: string, signal: AbortSignal) => Promise<void>): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout, historySize: 1000 });
  let pending = '';
  let running: AbortController | undefined;
  const prompt = (): void => {
    terminal.setPrompt(pending ? '   …> ' : 'filo> ');
    terminal.prompt();
  };
  terminal.on('SIGINT', () => {
    if (running) return running.abort(new Error('cancelled'));
    pending = '';
    terminal.write(null, { ctrl: true, name: 'e' });
    terminal.write(null, { ctrl: true, name: 'u' });
    prompt();
  });
  note('End each statement with a semicolon. Ctrl-D leaves.');
  prompt();
  for await (const line of terminal) {
    if (!pending && /^\s*(exit|quit|\\q)\s*;?\s*$/i.test(line)) break;
    pending += `${line}\n`;
    if (isComplete(pending)) {
      running = new AbortController();
      try {
        for (const statement of splitStatements(pending)) await run(statement, running.signal);
      } catch (error) {
        note(`error: ${messageOf(error)}`);
      }
      [pending, running] = ['', undefined];
    }
    prompt();
  }
  terminal.close();
}
