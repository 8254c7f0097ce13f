import {
  BarController,
  BarElement,
  CategoryScale,
  Chart,
  type ChartConfiguration,
  type ChartOptions,
  Decimation,
  Legend,
  LinearScale,
  LineController,
  LineElement,
  type Plugin,
  PointElement,
  type Scale,
  ScatterController,
  Tooltip,
} from 'chart.js';
import { utcTicks } from 'd3-time';
import type { ChartKind } from './choose.ts';
import type { ChartPlan, Point } from './plan.ts';

Chart.register(BarController, LineController, ScatterController, BarElement, LineElement, PointElement);
Chart.register(CategoryScale, LinearScale, Decimation, Legend, Tooltip);

/** Okabe and Ito's, which the colour-blind can tell apart, with grey for their black. */
const COLOURS = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#d55e00', '#c9bc1f', '#888888'];
const DAY_MS = 86_400_000;

const styleOf = (name: string): string => getComputedStyle(document.body).getPropertyValue(name);

const errorBars: Plugin = {
  id: 'errorBars',
  afterDatasetDraw({ ctx, data }, { index, meta }) {
    const points = (data.datasets[index]?.data ?? []) as Point[];
    ctx.save();
    ctx.beginPath();
    for (const [at, { x }] of meta.data.entries()) {
      const { y = 0, margin } = points[at] ?? {};
      if (!margin || !meta.yScale) continue;
      const [low, high] = [meta.yScale.getPixelForValue(y - margin), meta.yScale.getPixelForValue(y + margin)];
      ctx.rect(x - 1, high, 2, low - high);
      for (const end of [low, high]) ctx.rect(x - 5, end - 1, 10, 2);
    }
    ctx.fillStyle = styleOf('--text');
    ctx.fill();
    ctx.restore();
  },
};

/** As much of a UTC time as tells the ticks apart. The date stands at the first tick and at midnight. */
function timeTick(ms: number, index: number, ticks: readonly { value: number }[]): string | string[] {
  const [date = '', time = ''] = new Date(ms).toISOString().split('T');
  const allAre = (unitMs: number): boolean => ticks.every(({ value }) => value % unitMs === 0);
  if (allAre(DAY_MS)) return date;
  const clock = time.slice(0, allAre(60_000) ? 5 : allAre(1000) ? 8 : 12);
  return index === 0 || ms % DAY_MS === 0 ? [clock, date] : clock;
}

/** Whole days get no ticks between them, and whole numbers neither. */
function xTicks({ isTime, series }: ChartPlan) {
  const allAre = (unit: number): boolean => series.every(({ points }) => points.every(({ x }) => x % unit === 0));
  if (!isTime) return allAre(1) ? { ticks: { precision: 0, format: { useGrouping: false } } } : {};
  return {
    afterBuildTicks(scale: Scale) {
      const count = Math.min(
        Math.max(2, scale.maxWidth / 130),
        allAre(DAY_MS) ? (scale.max - scale.min) / DAY_MS : Infinity,
      );
      scale.ticks = utcTicks(new Date(scale.min), new Date(scale.max), count).map((time) => ({
        value: time.getTime(),
      }));
    },
    ticks: {
      maxRotation: 0,
      callback: (value: number | string, index: number, ticks: { value: number }[]) =>
        timeTick(Number(value), index, ticks),
    },
  };
}

function scalesOf(plan: ChartPlan, kind: ChartKind): ChartOptions['scales'] {
  const title = (text: string) => ({ display: true, text: text.slice(0, 60) });
  const yAxis = (right: boolean) => {
    const estimates = plan.series.flatMap(({ points, onRight }) =>
      onRight === right ? points.filter(({ margin }) => margin) : [],
    );
    const reach = (sign: number): number | undefined =>
      estimates.length > 0
        ? sign *
          estimates.reduce(
            (most, { y, margin = 0 }) => Math.max(most, sign * y + margin),
            kind === 'bar' ? 0 : -Infinity,
          )
        : undefined;
    return { title: title(right ? plan.rightName : plan.leftName), suggestedMin: reach(-1), suggestedMax: reach(1) };
  };
  return {
    x: plan.labels
      ? { type: 'category', title: title(plan.xName), grid: { display: false } }
      : {
          type: 'linear',
          bounds: kind === 'line' ? 'data' : 'ticks',
          title: title(plan.isTime ? `${plan.xName} (UTC)` : plan.xName),
          ...xTicks(plan),
        },
    y: yAxis(false),
    ...(plan.rightName && { right: { ...yAxis(true), position: 'right', grid: { display: false } } }),
  };
}

function configOf(plan: ChartPlan, kind: ChartKind): ChartConfiguration {
  const datasets = plan.series.map(({ name, points, onRight }, index) => ({
    label: name.slice(0, 40),
    data: points,
    yAxisID: onRight ? 'right' : 'y',
    borderColor: COLOURS[index],
    backgroundColor: `${COLOURS[index]}${kind === 'scatter' ? '99' : 'dd'}`,
    borderWidth: kind === 'line' ? 1.5 : 0,
    pointRadius: kind === 'scatter' || points.length < 50 ? 2.5 : 0,
    maxBarThickness: 64,
  }));
  const xText = (x: number): string => plan.labels?.[x] ?? (plan.isTime ? new Date(x).toISOString() : String(x));
  return {
    type: kind,
    data: { labels: plan.labels?.map((label) => (label.length > 30 ? `${label.slice(0, 29)}…` : label)), datasets },
    plugins: [errorBars],
    options: {
      animation: false,
      parsing: false,
      maintainAspectRatio: false,
      interaction: { mode: 'nearest', intersect: false },
      scales: scalesOf(plan, kind),
      plugins: {
        decimation: { enabled: true, algorithm: 'min-max' },
        legend: { display: datasets.length > 1, labels: { boxWidth: 12 } },
        tooltip: {
          callbacks: {
            title: ([item]) => (item ? xText((item.raw as Point).x) : ''),
            label({ dataset, raw }) {
              const { y, margin } = raw as Point;
              return `${dataset.label}: ${y}${margin ? ` ± ${Number(margin.toPrecision(3))}` : ''}`;
            },
          },
        },
      },
    },
  };
}

/** Returns what takes the chart away. */
export function draw(canvas: HTMLCanvasElement, plan: ChartPlan, kind: ChartKind): () => void {
  Chart.defaults.color = styleOf('--quiet');
  Chart.defaults.borderColor = styleOf('--line');
  const chart = new Chart(canvas, configOf(plan, kind));
  return () => chart.destroy();
}
