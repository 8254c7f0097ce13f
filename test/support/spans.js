import { onTestFinished } from 'vitest';
import { listen } from '../aws/loopback.js';

/** Takes spans as OTLP's JSON. `tree` gives each as `parent > child`. */
export async function startCollector() {
  const spans = [];
  const { url, close } = await listen((_, body) => {
    for (const { scopeSpans } of JSON.parse(body).resourceSpans)
      spans.push(...scopeSpans.flatMap((scope) => scope.spans));
    return { body: {} };
  });
  onTestFinished(close);
  const nameOf = (id) => spans.find(({ spanId }) => spanId === id)?.name.replace('filo.', '');
  const tree = () => spans.map(({ spanId, parentSpanId }) => `${nameOf(parentSpanId)} > ${nameOf(spanId)}`);
  return { url: `${url}/v1/traces`, spans, tree };
}
