import type { JSX } from 'preact';
import { useEffect, useMemo, useRef } from 'preact/hooks';
import type { Answer } from '../api.ts';
import type { ChartKind } from './choose.ts';
import { draw } from './draw.ts';
import { planChart } from './plan.ts';

export function ChartView({ answer, kind, theme }: { answer: Answer; kind: ChartKind; theme: string }): JSX.Element {
  const canvas = useRef<HTMLCanvasElement>(null);
  const plan = useMemo(() => planChart(answer, kind), [answer, kind]);
  useEffect(() => (canvas.current && plan ? draw(canvas.current, plan, kind) : undefined), [plan, theme]);
  return (
    <figure class="chart">
      <div>
        <canvas ref={canvas} role="img" aria-label={plan?.title} />
      </div>
      {plan && plan.limits.length > 0 && <figcaption class="quiet">Drawn: {plan.limits.join('; ')}</figcaption>}
    </figure>
  );
}
