import { LRUCache } from 'lru-cache';
import { MB } from '../../common/limits.ts';

/** A cache of what was worked out from a SQL text. An entry's size goes by the length of its key, which holds that text. */
export const textCache = <Found extends object | false>(): LRUCache<string, Found> =>
  new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, key) => key.length + 200 });
