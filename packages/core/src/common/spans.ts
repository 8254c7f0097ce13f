// Spans go through OpenTelemetry's API, which does nothing until the program registers a tracer provider.
import {
  type Attributes,
  context,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanStatusCode,
  type Tracer,
  trace,
} from '@opentelemetry/api';
import { FiloError } from './errors.ts';

// Asked for each time: the program may register its provider later, through another copy of the API.
const tracer = (): Tracer => trace.getTracer('filodb-serverless');

/** The message is left out, since it may quote a row. */
export const markFailed = (span: Span | undefined, error: unknown): void =>
  void span
    ?.setStatus({ code: SpanStatusCode.ERROR })
    .setAttribute('error.type', error instanceof FiloError ? error.code : String(Object(error).name));

export function traced<T>(name: string, attributes: Attributes, work: (span: Span) => Promise<T>): Promise<T> {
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
export const childSpan = (name: string): Span | undefined =>
  trace.getActiveSpan()?.isRecording() ? tracer().startSpan(`filo.${name}`) : undefined;

/** Background work is no part of the request that woke it. */
export const detached = <T>(work: () => T): T => context.with(ROOT_CONTEXT, work);

/** The `traceparent` of the trace under way, if there is one, for work that goes on in another process. */
export function traceParent(): string | undefined {
  const carrier: { traceparent?: string } = {};
  propagation.inject(context.active(), carrier);
  return carrier.traceparent;
}

export const inTrace = <T>(traceparent: string | undefined, work: () => T): T =>
  traceparent ? context.with(propagation.extract(context.active(), { traceparent }), work) : work();
