import fc from 'fast-check';

/** The choices that make one table, step or statement. A shorter tape, or a smaller number, makes a simpler one. */
export const tapes = (maxLength) => fc.noBias(fc.array(fc.nat(9999), { maxLength, size: 'max' }));

/** Reads a tape as the generators' source of chance. Past its end, every choice is the first. */
export function reading(tape) {
  let at = 0;
  const below = (limit) => (tape[at++] ?? 0) % limit;
  const pick = (items) => items[below(items.length)];
  return {
    below,
    pick,
    chance: (share) => below(100) >= 100 - share * 100,
    times: (count, make) => Array.from({ length: count }, make),
    /** Calls one of the functions. */
    one: (...makers) => pick(makers.filter(Boolean))(),
  };
}

/** Text that Filo is given in one spelling, and DuckDB in another that needs no knowledge of offsets. */
export const spelt = (forFilo, forDuckDB) => `⟦${forFilo}¦${forDuckDB}⟧`;

export const spellings = (text) => [1, 2].map((side) => text.replace(/⟦(.*?)¦(.*?)⟧/gs, `$${side}`));
