import { type CompleterResult, createInterface } from 'node:readline';
import { FiloError, isComplete, messageOf, splitStatements } from '#core';
import { complete } from '#explore';
import type { Connection } from '../connect.ts';
import { note } from '../note.ts';
import { printable } from '../terminal.ts';
import { caretText } from './caret.ts';
import { HISTORY_LINES, loadHistory, oneLine, saveHistory } from './history.ts';

type Run = (statement: string, signal: AbortSignal) => Promise<void>;

const HELP = `End each statement with a semicolon.
SHOW TABLES;    lists the datasets, and DESCRIBE name; their columns
Tab             completes a table, column or keyword
Up, Down        recall earlier statements
Ctrl-C          cancels the running query, or clears the statement
Ctrl-D, exit    leaves`;

async function runAll(script: string, run: Run, signal: AbortSignal): Promise<void> {
  let failed = script;
  try {
    for (failed of splitStatements(script)) await run(failed, signal);
  } catch (error) {
    if (signal.aborted) return note('cancelled');
    const caret = error instanceof FiloError && error.position && caretText(failed, error.position);
    note(`error: ${messageOf(error)}${caret ? `\n${caret}` : ''}`);
  }
}

/** `sql` ends at the cursor. */
async function completions({ db, defaults }: Connection, sql: string, rest: string): Promise<CompleterResult> {
  const datasets = await db.listDatasets().catch(() => []);
  const { from, suggestions } = complete(sql + rest, sql.length, datasets, defaults.database);
  return [suggestions.map(({ text }) => text).filter((text) => text === printable(text)), sql.slice(from)];
}

/** Reads statements from the terminal until Ctrl-D. */
export async function shell(connection: Connection, run: Run): Promise<void> {
  let pending = '';
  let running: AbortController | undefined;
  let isOpen = true;
  const history = loadHistory();
  const terminal = createInterface({
    input: process.stdin,
    // With the results sent to a file, the prompt still belongs on the terminal.
    output: process.stdout.isTTY ? process.stdout : process.stderr,
    history: [...history],
    historySize: HISTORY_LINES,
    completer(line: string, answer: (error: null, result: CompleterResult) => void) {
      // A tab that indents a line, as in pasted SQL.
      if (line.trim() === '') return answer(null, [[`${line}  `], line]);
      completions(connection, pending + line, terminal.line.slice(line.length)).then((found) => answer(null, found));
    },
  });
  // Readline would keep each line, where a statement is wanted.
  let recalled: string[] = [];
  terminal.on('history', (lines) => {
    recalled = lines;
    lines.splice(0, lines.length, ...history);
  });
  const remember = (line: string): void => {
    if (!line || line === history[0]) return;
    for (const lines of [history, recalled]) lines.unshift(line);
    saveHistory(line);
  };
  // Pasted lines wait here, where Ctrl-C can drop them.
  const waiting: string[] = [];
  let wake = (): void => undefined;
  const prompt = (): void => {
    terminal.setPrompt(pending ? '   …> ' : 'filo> ');
    terminal.prompt(true);
  };
  terminal.on('line', (line) => {
    waiting.push(line);
    wake();
  });
  terminal.on('close', () => {
    isOpen = false;
    wake();
  });
  terminal.on('SIGINT', () => {
    [pending, waiting.length] = ['', 0];
    if (terminal.line) for (const name of ['e', 'u']) terminal.write(null, { ctrl: true, name });
    if (running) running.abort(new Error('cancelled'));
    else prompt();
  });
  note('End each statement with a semicolon. Type help for the keys; Ctrl-D leaves.');
  while (isOpen || waiting.length > 0) {
    if (waiting.length === 0) {
      prompt();
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
      continue;
    }
    const line = waiting.shift() ?? '';
    const word = pending ? '' : line.trim().replace(/\s*;$/, '').toLowerCase();
    if (['exit', 'quit', '\\q'].includes(word)) break;
    if (/^(help$|[\\.])/.test(word)) note(HELP);
    else pending += `${line}\n`;
    if (!pending || !isComplete(pending)) continue;
    running = new AbortController();
    remember(oneLine(pending));
    // The start of a next statement has been echoed.
    if (terminal.line) note('');
    await runAll(pending, run, running.signal);
    [pending, running] = ['', undefined];
  }
  terminal.close();
}
