import type { Logger } from 'pino';
import { messageOf } from '#core';
import type { Measurement, OnMetric } from '#core/spi';
import { createLogger, logFile } from './logger.ts';
import type { ProcessTelemetryOptions } from './options.ts';
import type { Prometheus } from './prometheus.ts';
import { Statsd } from './statsd.ts';
import { Summary } from './summary.ts';

/** How often statsd is told the levels of memtables that nobody writes. */
const GAUGES_MS = 10_000;

/** Where the logs, metrics and spans of a command go. */
export class Telemetry {
  readonly logger: Logger;
  /** Records the gauges. It is set once there is a database. */
  measure: () => Promise<void> = async () => undefined;
  private readonly sinks: { add(measurement: Measurement): void }[] = [];
  private readonly endings: (() => unknown)[] = [];

  private constructor({ logLevel, logDir, statsd, metricsLogMs }: ProcessTelemetryOptions) {
    // At info, a log holds the values in predicates, so it is asked for and not assumed.
    this.logger = createLogger(logLevel ?? (logDir ? 'info' : 'warn'), logDir ? logFile(logDir) : process.stderr);
    if (statsd) {
      const sink = new Statsd(statsd, this.warning('cannot send to statsd'));
      this.sinks.push(sink);
      this.every(GAUGES_MS, () => undefined);
      this.endings.push(() => sink.close());
    }
    if (metricsLogMs) {
      const [summary, always] = [new Summary(), this.logger.child({}, { level: 'info' })];
      const write = (): void => always.info({ metrics: summary.take() }, 'metrics');
      this.sinks.push(summary);
      this.every(metricsLogMs, write);
      this.endings.push(write);
    }
  }

  static async start(options: ProcessTelemetryOptions): Promise<Telemetry> {
    const telemetry = new Telemetry(options);
    if (options.traceUrl) {
      const { startTracing } = await import('./tracing.ts');
      const onError = telemetry.warning('cannot send spans');
      telemetry.endings.push(startTracing(options.traceUrl, options.traceSampleRate, onError));
    }
    return telemetry;
  }

  readonly onMetric: OnMetric = (measurement) => {
    for (const sink of this.sinks) sink.add(measurement);
  };

  /** Starts to keep totals, and returns how to answer a scrape. */
  async prometheus(): Promise<() => Promise<Response>> {
    const sink: Prometheus = new (await import('./prometheus.ts')).Prometheus();
    this.sinks.push(sink);
    let scraping: Promise<Response> | undefined;
    // Scrapes that overlap share one reading, or one would reset the other's gauges.
    return async () => {
      scraping ??= sink.scrape(this.gauges).finally(() => (scraping = undefined));
      return (await scraping).clone();
    };
  }

  async close(): Promise<void> {
    for (const end of this.endings) await end();
  }

  /** The other metrics matter most when the store is down, so they go out without these. */
  private readonly gauges = (): Promise<void> => this.measure().catch(this.warning('cannot measure the memtables'));

  private warning(what: string): (error: unknown) => void {
    return (error) => this.logger.warn(`${what}: ${[error].flat().map(messageOf).join('; ')}`);
  }

  private every(ms: number, report: () => void): void {
    let stopped = false;
    const timer = setTimeout(async () => {
      await this.gauges();
      if (stopped) return;
      report();
      timer.refresh();
    }, ms).unref();
    this.endings.push(() => {
      stopped = true;
      clearTimeout(timer);
    });
  }
}
