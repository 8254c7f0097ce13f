import { type Labels, METRICS, type MetricName, type OnMetric } from './metrics.ts';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** The shape of a pino logger. */
export interface Logger extends Record<LogLevel, (fields: object, message: string) => void> {
  /** Spares the work of lines that would be dropped. */
  isLevelEnabled?(level: LogLevel): boolean;
}

export interface Observers {
  readonly logger?: Logger;
  readonly onMetric?: OnMetric;
}

/** A listener's fault must not turn a committed write into an error. */
function shielded(tell: () => void): void {
  try {
    tell();
  } catch {
    // There is nowhere left to report it.
  }
}

/** Where the engine's log lines and measurements go. */
export class Observer {
  constructor(private readonly to: Observers) {}

  get measures(): boolean {
    return this.to.onMetric !== undefined;
  }

  logs(level: LogLevel): boolean {
    const { logger } = this.to;
    return logger !== undefined && (logger.isLevelEnabled?.(level) ?? true);
  }

  log(level: LogLevel, message: string, fields: object = {}): void {
    shielded(() => this.logs(level) && this.to.logger?.[level](fields, message));
  }

  record(name: MetricName, value: number, labels: Labels = {}): void {
    shielded(() => this.to.onMetric?.({ name, kind: METRICS[name].kind, value, labels }));
  }

  /** Starts a timer. What it returns records the time, and gives it in milliseconds. */
  time(name: MetricName): (labels?: Labels) => number {
    const startedMs = performance.now();
    return (labels) => {
      const ms = performance.now() - startedMs;
      this.record(name, ms / 1000, labels);
      return Math.round(ms * 100) / 100;
    };
  }
}
