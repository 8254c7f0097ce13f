import { LRUCache } from 'lru-cache';
import { MB } from '../../common/limits.ts';

/** A cache of what was worked out from a SQL text. An entry's size goes by the length of its key, which holds that text. */
export const textCache = <Found extends object | false>(): LRUCache<string, Found> =>
  new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, key) => key.length + 200 });

/** Keeps what a text parses to once the text comes again. The trees of one-off queries would only keep the collector busy. */
export class ParseCache<Parsed extends object> {
  private readonly known = textCache<Parsed | false>();

  get(text: string): Parsed | undefined {
    return this.known.get(text) || undefined;
  }

  offer(text: string, parsed: Parsed): void {
    this.known.set(text, this.known.has(text) && parsed);
  }
}
