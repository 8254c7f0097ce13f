import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { tokenize } from '#core';

export const HISTORY_LINES = 1000;

const path = (): string => join(homedir(), '.filo_history');

/** The shell works without a history, as in a home folder that cannot be written. */
function unlessRefused<T>(use: () => T): T | undefined {
  try {
    return use();
  } catch {
    return undefined;
  }
}

/** Newest first. */
export function loadHistory(): string[] {
  const lines = unlessRefused(() => readFileSync(path(), 'utf8').split('\n').filter(Boolean)) ?? [];
  const kept = lines.slice(-HISTORY_LINES);
  if (lines.length > 2 * HISTORY_LINES) unlessRefused(() => writeFileSync(path(), `${kept.join('\n')}\n`));
  return kept.reverse();
}

/** It appends, so that two shells keep each other's lines. */
export function saveHistory(line: string): void {
  unlessRefused(() => appendFileSync(path(), `${line}\n`, { mode: 0o600 }));
}

/** The same SQL on one line, which is what can be recalled. Comments go, and a line break in a string is escaped. */
export function oneLine(sql: string): string {
  const written = (text: string): string =>
    /^'.*\n/s.test(text) ? `E${text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n')}` : text.replaceAll('\n', ' ');
  return tokenize(sql)
    .map(({ text, start }, index, all) => (start > (all[index - 1]?.end ?? start) ? ' ' : '') + written(text))
    .join('');
}
