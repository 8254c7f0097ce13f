// Spans go through OpenTelemetry's API, which does nothing until the program registers a tracer provider.
import * as otel from '@opentelemetry/api';
import { FiloError } from './errors.ts';

// Asked for each time: the program may register its provider later, through another copy of the API.
const tracer = (): otel.Tracer => otel.trace.getTracer('filodb-serverless');

/** The message is left out, since it may quote a row. */
export const markFailed = (span: otel.Span | undefined, error: unknown): void =>
  void span
    ?.setStatus({ code: otel.SpanStatusCode.ERROR })
    .setAttribute('error.type', error instanceof FiloError ? error.code : String(Object(error).name));

type Work<T> = (span: otel.Span) => Promise<T>;

export function traced<T>(name: string, attributes: otel.Attributes, work: Work<T>): Promise<T> {
  return tracer().startActiveSpan(`filo.${name}`, { attributes }, async (span) => {
    try {
      return await work(span);
    } catch (error) {
      markFailed(span, error);
      throw error;
    } finally {
      span.end();
    }
  });
}

/** A span only as part of a trace under way, so that polling starts none. */
export const childSpan = (name: string): otel.Span | undefined =>
  otel.trace.getActiveSpan()?.isRecording() ? tracer().startSpan(`filo.${name}`) : undefined;

/** Background work is no part of the request that woke it. */
export const detached = <T>(work: () => T): T => otel.context.with(otel.ROOT_CONTEXT, work);

/** The `traceparent` of the trace under way, if there is one, for work that goes on in another process. */
export function traceParent(): string | undefined {
  const carrier: { traceparent?: string } = {};
  otel.propagation.inject(otel.context.active(), carrier);
  return carrier.traceparent;
}

export const inTrace = <T>(traceparent: string | undefined, work: () => T): T =>
  traceparent ? otel.context.with(otel.propagation.extract(otel.context.active(), { traceparent }), work) : work();
