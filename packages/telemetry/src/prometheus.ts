import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { type Labels, METRICS, type Measurement } from '#core/spi';

const BUCKET_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300];

export class Prometheus {
  private readonly registry = new Registry();
  private readonly recorders = new Map<string, (labels: Labels, value: number) => void>();
  private readonly gauges: Gauge[] = [];

  constructor() {
    for (const [name, { kind, help, labels: labelNames }] of Object.entries(METRICS)) {
      const about = { name: `filo_${name}`, help, labelNames, registers: [this.registry] };
      if (kind === 'counter') {
        const counter = new Counter({ ...about, name: `${about.name}_total` });
        this.recorders.set(name, (labels, value) => counter.inc(labels, value));
      } else if (kind === 'timer') {
        const histogram = new Histogram({ ...about, buckets: BUCKET_SECONDS });
        this.recorders.set(name, (labels, value) => histogram.observe(labels, value));
      } else {
        const gauge = new Gauge(about);
        this.gauges.push(gauge);
        this.recorders.set(name, (labels, value) => gauge.set(labels, value));
      }
    }
  }

  add({ name, labels, value }: Measurement): void {
    this.recorders.get(name)?.(labels, value);
  }

  /** `measure` records the gauges anew, so that those of dropped datasets go. */
  async scrape(measure: () => Promise<void>): Promise<Response> {
    for (const gauge of this.gauges) gauge.reset();
    await measure();
    return new Response(await this.registry.metrics(), { headers: { 'content-type': this.registry.contentType } });
  }
}
