import stringWidth from 'string-width';
import type { Position } from '#core';
import { printable } from '../terminal.ts';

const CONTEXT = 30;

/** The line of a fault with a mark under it, or nothing if the fault is the whole statement's. */
export function caretText(sql: string, { start, end }: Position): string | undefined {
  if (sql.slice(start, end).includes('\n') || end - start > 2 * CONTEXT || end - start === sql.length) return undefined;
  const before = [...(sql.slice(0, start).split('\n').at(-1) ?? '')];
  const after = [...(sql.slice(end).split('\n')[0] ?? '')];
  const left = printable(`${before.length > CONTEXT ? '…' : ''}${before.slice(-CONTEXT).join('')}`);
  const right = printable(`${after.slice(0, CONTEXT).join('')}${after.length > CONTEXT ? '…' : ''}`);
  const word = printable(sql.slice(start, end));
  return `${left}${word}${right}\n${' '.repeat(stringWidth(left))}${'^'.repeat(stringWidth(word))}`;
}
