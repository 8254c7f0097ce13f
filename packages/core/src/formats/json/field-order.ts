import type { Key, RowScanner } from './row.ts';

const MOST_SHAPES = 4096;

/** The keys of a row, and how many rows have just those. */
interface Shape {
  readonly keys: readonly Key[];
  rows: number;
}

/** The order of new columns: that of the row with the most keys, since others may leave out their NULLs. */
export class FieldOrder {
  private readonly shapes = new Map<string, Shape>();
  private last: Shape = { keys: [], rows: 0 };

  add(row: RowScanner): void {
    if (!this.isLikeLast(row)) {
      const keys = row.toArray().map(({ key }) => key);
      const id = keys.map(({ name }) => name).join('\0');
      this.last = this.shapes.get(id) ?? { keys, rows: 0 };
      if (this.shapes.size < MOST_SHAPES) this.shapes.set(id, this.last);
    }
    this.last.rows++;
  }

  /** A key may come again. Where rows have very many shapes, one may be missing. */
  keys(): Key[] {
    return [...this.shapes]
      .sort(([aId, a], [bId, b]) => b.keys.length - a.keys.length || b.rows - a.rows || (aId < bId ? -1 : 1))
      .flatMap(([, { keys }]) => keys);
  }

  private isLikeLast({ members, count }: RowScanner): boolean {
    const { keys } = this.last;
    if (keys.length !== count) return false;
    for (let index = 0; index < count; index++) if (members[index]?.key !== keys[index]) return false;
    return true;
  }
}
