import { tooLarge } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { Reject } from './input.ts';

const numberOf = ({ place }: Reject): number => Number(/\d+/.exec(place)?.[0]);

/** The rows that one write leaves out. They are held in memory, so there is a limit. */
export class Rejects {
  private readonly rows: Reject[] = [];
  private characters = 0;

  add = (row: Reject): void => {
    this.characters += row.text.length;
    if (this.rows.push(row) > limits.rejectedRows || this.characters > limits.rejectedBytes)
      throw tooLarge(
        `more than ${limits.rejectedRows} rows, or ${limits.rejectedBytes} bytes of them, are bad; nothing was stored. The first is at ${this.rows[0]?.place}: ${this.rows[0]?.reason}`,
      );
  };

  /** For work that may have to start again. */
  copy(): Rejects {
    const copy = new Rejects();
    for (const row of this.rows) copy.add(row);
    return copy;
  }

  /** In the order of the files, and of their lines. */
  sorted(files: readonly (string | undefined)[]): Reject[] {
    const ranks = new Map(files.map((file, index) => [file, index]));
    const rank = ({ file }: Reject): number => ranks.get(file) ?? 0;
    return this.rows.toSorted((a, b) => rank(a) - rank(b) || numberOf(a) - numberOf(b));
  }
}
