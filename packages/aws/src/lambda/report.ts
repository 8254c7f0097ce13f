// One JSON object a line, which CloudWatch Logs indexes. A line in its embedded metric format also becomes a metric.
import { FiloError } from '#core';
import type { Measurement, OnMetric } from '#core/spi';

export const METRIC_NAMESPACE = 'Filo';

const ALARMED_UNITS = { DeadLetters: 'Count', Faults: 'Count', MemtableAge: 'Seconds' } as const;

export type AlarmedMetric = keyof typeof ALARMED_UNITS;

/** The format's limit for one metric in one line. */
const MOST_VALUES = 100;

const cloudWatchName = (name: string): string =>
  name.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());

const unitOf = (name: string): string => /(Seconds|Bytes)$/.exec(name)?.[0] ?? 'Count';

export class Reporter {
  /** By labels, as JSON, and then by metric. */
  private readonly gathered = new Map<string, Map<string, number[]>>();

  constructor(private readonly deployment: string) {}

  metric(name: AlarmedMetric, value: number, fields: object = {}): void {
    this.emit([[name, ALARMED_UNITS[name], value]], fields);
  }

  /** A failure that is not the caller's fault. Lambda's own error count misses those that are answered or retried. */
  readonly fault = (error: unknown): void =>
    this.metric('Faults', 1, {
      level: 'error',
      message: error instanceof FiloError ? error.message : error instanceof Error ? error.stack : String(error),
    });

  readonly gather: OnMetric = ({ name, kind, value, labels }: Measurement) => {
    const key = JSON.stringify(labels);
    const metrics = this.gathered.get(key) ?? new Map<string, number[]>();
    const values = metrics.get(name) ?? [];
    if (kind === 'timer') values.push(Number(value.toFixed(6)));
    else values[0] = kind === 'gauge' ? value : (values[0] ?? 0) + value;
    this.gathered.set(key, metrics.set(name, values));
  };

  /** Labels go in as fields, which Logs Insights can group by. As dimensions, each value would be billed. */
  flush(): void {
    for (const [labels, metrics] of this.gathered) {
      for (let from = 0; ; from += MOST_VALUES) {
        const part = [...metrics].filter(([, values]) => values.length > from);
        if (part.length === 0) break;
        const named = part.map(
          ([name, values]) => [cloudWatchName(name), values.slice(from, from + MOST_VALUES)] as const,
        );
        this.emit(
          named.map(([name, values]) => [name, unitOf(name), values]),
          JSON.parse(labels),
        );
      }
    }
    this.gathered.clear();
  }

  /** `console` would put a prefix before the JSON. */
  write(line: string): void {
    process.stdout.write(line);
  }

  private emit(metrics: [name: string, unit: string, value: number | number[]][], fields: object): void {
    const Metrics = metrics.map(([Name, Unit]) => ({ Name, Unit }));
    const line = {
      _aws: {
        Timestamp: Date.now(),
        CloudWatchMetrics: [{ Namespace: METRIC_NAMESPACE, Dimensions: [['Deployment']], Metrics }],
      },
      Deployment: this.deployment,
      ...Object.fromEntries(metrics.map(([name, , value]) => [name, value])),
      ...fields,
    };
    this.write(`${JSON.stringify(line)}\n`);
  }
}
