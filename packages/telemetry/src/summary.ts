import type { Measurement } from '#core/spi';

interface Timings {
  count: number;
  sum: number;
  max: number;
}

const rounded = (seconds: number): number => Number(seconds.toFixed(6));

/** The measurements of one period, each under its name and label. */
export class Summary {
  private figures = new Map<string, number | Timings>();

  add({ name, kind, value, labels }: Measurement): void {
    const key = [name, ...Object.values(labels)].join(' ');
    const known = this.figures.get(key);
    if (kind !== 'timer') this.figures.set(key, kind === 'gauge' ? value : Number(known ?? 0) + value);
    else {
      const { count, sum, max } = typeof known === 'object' ? known : { count: 0, sum: 0, max: 0 };
      this.figures.set(key, { count: count + 1, sum: rounded(sum + value), max: rounded(Math.max(max, value)) });
    }
  }

  /** Ends the period. */
  take(): Record<string, number | Timings> {
    const taken = [...this.figures].sort(([a], [b]) => (a < b ? -1 : 1));
    this.figures = new Map();
    return Object.fromEntries(taken);
  }
}
