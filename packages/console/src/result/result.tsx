import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { messageOf } from '#core/browser';
import { prettyCount, summary } from '#explore';
import type { Answer } from '../api.ts';
import { CHART_KINDS, type ChartKind, chartKinds } from '../chart/choose.ts';
import { ChartView } from '../chart/view.tsx';
import { downloadCsv } from './download.ts';
import { Grid } from './grid.tsx';

/** What the page shows of the last script. */
export interface Run {
  readonly sql: string;
  readonly isRunning: boolean;
  readonly answer?: Answer;
  readonly error?: unknown;
  /** When the answer came. */
  readonly time?: Date;
}

function statusOf({ rows, stats }: Answer): string {
  if (!stats) return `The first ${prettyCount(rows.length, 'row')}; the download has all`;
  return `${prettyCount(rows.length, 'row')}${stats.approximate ? ', estimated,' : ''} in ${summary(stats)}`;
}

function Download({ sql, answer }: { sql: string; answer: Answer }): JSX.Element {
  const [state, setState] = useState<{ isBusy?: boolean; error?: unknown }>({});
  const save = (): void => {
    setState({ isBusy: true });
    downloadCsv(sql, answer).then(
      () => setState({}),
      (error) => setState({ error }),
    );
  };
  return (
    <>
      {state.error !== undefined && <span role="alert">{messageOf(state.error)}</span>}
      <button type="button" disabled={state.isBusy} onClick={save}>
        {state.isBusy ? 'Downloading…' : 'Download CSV'}
      </button>
    </>
  );
}

export function Result({ run, theme }: { run: Run | undefined; theme: string }): JSX.Element | null {
  const [picked, setPicked] = useState<{ sql: string; kind?: ChartKind }>();
  const answer = run?.answer;
  const kinds = useMemo(() => (answer ? chartKinds(answer) : { possible: [] }), [answer]);
  if (!run || !answer) return null;
  const { sql, isRunning } = run;
  if (answer.columns.length === 0)
    return (
      <p class="quiet done" role="status">
        Done{answer.stats && ` in ${summary(answer.stats)}`}.
      </p>
    );

  const kind = picked?.sql === sql ? kinds.possible.find((each) => each === picked.kind) : kinds.best;
  const pick = (value: string): void => setPicked({ sql, kind: CHART_KINDS.find((each) => each === value) });
  return (
    <section class="result" aria-label="Result" aria-busy={isRunning}>
      <div class="toolbar">
        <span class="status" role="status">
          {statusOf(answer)}
        </span>
        <label>
          Chart
          <select
            value={kind ?? 'none'}
            disabled={kinds.possible.length === 0}
            onChange={(event) => pick(event.currentTarget.value)}
          >
            <option>none</option>
            {kinds.possible.map((each) => (
              <option key={each}>{each}</option>
            ))}
          </select>
        </label>
        <Download key={sql} sql={sql} answer={answer} />
      </div>
      {kind && <ChartView {...{ answer, kind, theme }} />}
      <Grid key={sql} answer={answer} />
    </section>
  );
}
