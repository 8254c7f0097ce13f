import { printable } from './terminal.ts';

/** A message may quote a value, whose control characters must not reach the terminal, nor its lines pass for Filo's. */
export const note = (text: string): void =>
  void process.stderr.write(`${text.split('\n').map(printable).join('\n  ')}\n`);
